from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucoloop import InputError
from glucoloop.detectors import denes_fazakas
from glucoloop.detectors.askari import networks
from glucoloop.learning.keras_runtime import has_keras
from glucoloop.studies import askari as askari_study
from glucoloop.studies import denes_fazakas as denes_study
from glucoloop.testing import check_detector

pytestmark = pytest.mark.skipif(not has_keras(), reason="needs the extra neural")
TINY = denes_fazakas.Design("gru", "all", look_back=3, cells=4, dense=8)


@pytest.mark.parametrize("name", networks.NETWORKS)
def test_each_of_askaris_networks_gives_four_probabilities_and_is_penalised(name):
    network = networks.build_network(name, 3)
    assert np.sum(network(np.ones((2, 24, 3), "float32")), axis=1) == pytest.approx([1, 1])
    assert network.output_shape == (None, 4)
    assert sum(network.losses) > 0


def test_the_lstm_of_denes_fazakas_has_the_weights_of_figure_2():
    lstm = 2 * 4 * 8 * (2 + 8 + 1) + 2 * 2 * 4 * 8 * (16 + 8 + 1)
    rest = 3 * 4 * 16 + 17 * 64 + 65 * 64 + 65 * 2
    assert denes_fazakas.build_network("lstm", 2, 24, 8, 64, 0.2).count_params() == lstm + rest


def test_askaris_detector_keeps_the_contract():
    check_detector("askari-conv-lstm", features=["d1", "gut_absorption"], epochs=1)


def test_the_detector_of_denes_fazakas_keeps_the_contract():
    check_detector("denes-fazakas-gru", look_back=3, cells=4, dense=8, epochs=1)


def test_askaris_experiment_runs_on_the_users_data(record, tmp_path):
    setting = replace(askari_study.QUICK, epochs=1, features=2, networks=["conv-lstm"])
    results = askari_study.reproduce_askari(tmp_path, record.iloc[:4032], setting=setting)
    counts = results.confusions.groupby(["network", "decision"])[["neither", "exercise", "meal"]]
    assert len(counts.sum().drop_duplicates()) == 1  # everything is scored on the same rows
    assert results.confusions.iloc[:4, 3:].to_numpy().sum() == 4032 // 8
    assert "Your data" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="exists already"):
        askari_study.reproduce_askari(tmp_path)


def test_the_sweep_runs_on_synthetic_data(tmp_path):
    setting = replace(denes_study.QUICK, people=1, days=21, epochs=1, designs=[TINY])
    denes_study.reproduce_denes_fazakas(tmp_path, setting=setting)
    both = pd.concat(pd.read_csv(tmp_path / f"{name}.csv") for name in ("scores", "baselines"))
    assert (both["tp"] + both["fn"]).nunique() == 1
    assert "Synthetic data" in (tmp_path / "report.html").read_text("utf-8")


def test_no_window_lies_in_two_parts_of_a_fold(history):
    person, tested = denes_study._person(history), []
    for fold in range(denes_study.FOLDS):
        parts = denes_study._parts(person, fold)
        seen = [set((rows[:, None] - np.arange(24)).ravel()) for rows in parts]
        assert sum(map(len, seen)) == len(set.union(*seen))
        tested += parts[2].tolist()
    assert tested == np.flatnonzero(person.is_used).tolist()
