from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucoloop import InputError
from glucoloop.detectors import denes_fazakas, sequences
from glucoloop.detectors.askari import detector
from glucoloop.learning.keras_runtime import has_keras
from glucoloop.learning.keras_training import Split
from glucoloop.studies.askari import experiment as askari_study
from glucoloop.studies.askari.page import splits_table
from glucoloop.studies.denes_fazakas import experiment as denes_study
from glucoloop.testing import check_detector

pytestmark = pytest.mark.skipif(not has_keras(), reason="needs the extra neural")
TINY = denes_fazakas.Design("gru", "all", look_back=3, cells=4, dense=8)


@pytest.mark.parametrize("name", detector.NETWORKS)
def test_each_of_askaris_networks_gives_four_probabilities_and_is_penalised(name):
    network = detector.build_network(name, 3)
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


def planted(signals):
    """Noise in which a class is the signs of two signals, so no threshold on one tells it."""
    values = np.random.default_rng(0).normal(size=(3000, signals))
    return (
        values,
        (values[:, 0] > 0) != (values[:, 1] > 0),
        Split(*np.split(np.arange(2500), [2000])),
    )


def test_askaris_network_learns_a_planted_rule():
    values, is_event, split = planted(2)
    # Its pooling blurs which step is the last, so each value is held for four.
    values, is_event = (np.repeat(each[:750], 4, axis=0) for each in (values, is_event))
    fitted = detector.fit_network("conv-lstm", values, is_event.astype(int), split, 10, seed=0)
    said = detector.class_probabilities("conv-lstm", fitted, values).argmax(axis=1)
    assert (said == is_event)[2500:].mean() > 0.8  # chance is 0.5


def test_the_network_of_denes_fazakas_learns_a_planted_rule():
    values, is_event, split = planted(3)
    windows = sequences.sequences_of(values, TINY.look_back)
    weights, scaling = denes_fazakas.fit_network(TINY, windows, is_event, split, epochs=60, seed=0)
    network = sequences.trainer_of(denes_fazakas.build_network, TINY.shape).compiled.bind(weights)
    said = network(sequences.scaled(windows, scaling)).argmax(axis=1)
    assert (said == is_event)[2500:].mean() > 0.8  # chance is 0.5


def test_only_askaris_shuffled_split_trains_on_the_test_rows_neighbours(history):
    person = askari_study._person(history.iloc[:4032])
    for is_shuffled in (False, True):
        task = askari_study._Task("lstm", "", askari_study.FOLDS - 1, 0, is_shuffled)
        (training, validation), test = askari_study._parts(person, task)
        rows = np.concatenate([training, validation, test])
        assert len(set(rows)) == len(rows)
        assert len(test) == len(person.test)
        assert np.isin(test - 1, training).mean() == pytest.approx(0.73 * is_shuffled, abs=0.05)


def test_askaris_experiment_runs_on_the_users_data(record, tmp_path):
    setting = replace(askari_study.QUICK, epochs=1, features=2, networks=["conv-lstm"])
    results = askari_study.reproduce_askari(tmp_path, record.iloc[:4032], setting=setting)
    counts = results.confusions.groupby(["network", "decision"])[["neither", "exercise", "meal"]]
    assert len(counts.sum().drop_duplicates()) == 1  # everything is scored on the same rows
    assert results.confusions.iloc[:4, 3:].to_numpy().sum() == 4032 // 8
    header, (as_printed, _) = splits_table(results)
    cells = dict(zip(header, as_printed, strict=True))
    # From Table 7b: 2 * 596 / (636 + 874), and its mean with 0.971, 0.797 and 0.103.
    assert (cells["F1 exercise, paper"], cells["Macro F1, paper"]) == ("0.79", "0.67")
    assert len(pd.read_csv(tmp_path / "shuffled_scores.csv")) == len(results.shuffled_scores) == 2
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
