import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.errors import InputError
from glucoloop.learning import keras_runtime
from glucoloop.learning.history import by_patient
from glucoloop.predictors import forecast_record
from glucoloop.predictors.neural.inputs import Examples, Scaler
from glucoloop.predictors.streaming import ForecastStream
from glucoloop.predictors.training import PREDICTORS
from glucoloop.studies.bhimireddy.experiment import NETWORKS
from glucoloop.testing import check_predictor

needs_keras = pytest.mark.skipif(not keras_runtime.has_keras(), reason="needs the neural extra")
# The same sizes everywhere, so that each architecture is traced once.
SMALL = {"units": 16, "epochs": 1, "windows_per_epoch": 4096, "learning_rate": 0.01}


@pytest.fixture(scope="module")
def person(training):
    return by_patient(training)["adult#001"].iloc[: 20 * 288]


def rmse_at_60(trained, record, **more):
    errors = glucoloop.evaluate(trained, record, horizons_min=[60], **more).errors
    return errors[errors["partition"] == "all"].set_index("predictor")["rmse_last_mgdl"]


@needs_keras
@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_learns_survives_saving_and_streams(name, person, tmp_path):
    trained = glucoloop.train(name, person, options=SMALL, hold_back=0.2)
    trained.save(tmp_path)
    rmse = rmse_at_60(trained, person)
    assert rmse[name] < 0.85 * rmse["last-value"]
    assert rmse_at_60(tmp_path, person)[name] == rmse[name]
    model, hours = trained.models["adult#001"], person.iloc[80:120]
    whole = forecast_record(model, hours).forecast_mgdl
    streamed = ForecastStream._over_record(model, hours, streamed=True)
    assert streamed["forecast_mgdl"] == pytest.approx(whole, abs=1e-3)


@needs_keras
def test_the_code_that_the_networks_share_keeps_the_contract():
    check_predictor("tcn", **SMALL | {"windows_per_epoch": 128})


@needs_keras
def test_the_default_sizes_are_the_papers():
    def lstm(inputs, cells):
        return 4 * cells * (inputs + cells + 1)

    keras, _ = keras_runtime.load_keras()
    model, window = PREDICTORS.load("seq2seq-bilstm"), keras.Input((6, 14))
    network = keras.Model(window, model.outputs(keras.layers, window, model.paper_units, 12))
    assert network.count_params() == 2 * lstm(14, 100) + 2 * lstm(200, 100) + 201 * 150 + 151


@needs_keras
def test_a_seed_fixes_the_result_and_the_bar_moves_within_a_fit(person):
    reports, options = [], SMALL | {"epochs": 2, "windows_per_epoch": 128}
    first, again = (
        glucoloop.train("lstm", person, options=options, progress=lambda *r: reports.append(r))
        for _ in range(2)
    )
    for one, other in zip(*(t.models["adult#001"].weights for t in (first, again)), strict=True):
        np.testing.assert_array_equal(one, other)
    assert (1, 2) in reports


@needs_keras
def test_fine_tuning_starts_from_the_pretrained_network(training, person, tmp_path, cli):
    cohort, folder = tmp_path / "cohort.parquet", tmp_path / "start"
    training.groupby("patient").tail(7 * 288).to_parquet(cohort)
    options = [text for item in SMALL.items() for text in ("--option", "{}={}".format(*item))]
    assert cli("pretrain", "tcn", cohort, "--out", folder, *options)[0] == 0
    chosen, day = SMALL | {"pretrained": str(folder)}, person.iloc[:288]
    untouched = glucoloop.train("tcn", day, options=chosen | {"epochs": 0})
    models = untouched.models["adult#001"], glucoloop.load_model(folder).models["pooled"]
    np.testing.assert_array_equal(*(forecast_record(m, day).forecast_mgdl for m in models))
    tuned, alone = (glucoloop.train("tcn", day, options=each) for each in (chosen, SMALL))
    assert rmse_at_60(tuned, person)["tcn"] < rmse_at_60(alone, person)["tcn"]

    with pytest.raises(InputError, match="can start only that model"):
        glucoloop.train("lstm", day, options=chosen)
    with pytest.raises(InputError, match="trained with: 16, 30 and 60"):
        glucoloop.train("tcn", day, options=chosen | {"units": 8})


@needs_keras
@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (50, {}, "give a longer record"),
        (500, {"epoch": 3}, "did you mean 'epochs'"),
        (500, {"inputs": ["carb"]}, "did you mean 'carbs'"),
        (500, {"horizon_min": 62}, "multiple of 5"),
    ],
)
def test_bad_input_is_named(person, rows, options, message):
    with pytest.raises(InputError, match=message):
        glucoloop.train("lstm", person.iloc[:rows], options=options)


def test_without_the_extra_the_install_command_is_printed(person, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(keras_runtime, "find_spec", lambda name: None)
    person.to_parquet(file := tmp_path / "person.parquet")
    for arguments in (("train", "lstm", file), ("reproduce", "bhimireddy")):
        status, _, errors = cli(*arguments, "--out", tmp_path / "out")
        assert (status, errors.count("\n")) == (2, 1)
        assert "pip install 'glucoloop[neural]'" in errors


def test_gaps_are_masked_and_validation_rows_leave_the_scaler_alone(person):
    record = person.assign(cgm_mgdl=person["cgm_mgdl"].ffill().mask(person.index == 100))
    examples = Examples.of([record], 6, 12)
    assert np.isnan(examples.changes_mgdl[97]).tolist() == [step == 2 for step in range(12)]
    assert examples.channels[101, :, 2].tolist() == [0, 0, 0, 1, 0, 0]
    assert examples.split.validation.min() - examples.split.training.max() > 18
    record.loc[round(0.86 * len(record)) :, "cgm_mgdl"] *= 2
    changed = Scaler.fit(Examples.of([record], 6, 12))
    for before, after in zip(Scaler.fit(examples), changed, strict=True):
        np.testing.assert_array_equal(before, after)


def test_the_ranking_finds_the_input_that_drives_glucose():
    generator = np.random.default_rng(0)
    pulse = generator.normal(80, 10, 1500)
    record = pd.DataFrame(
        {
            "patient": "a",
            "time": pd.date_range("2024-01-01", periods=1500, freq="5min"),
            "cgm_mgdl": 60 + np.roll(pulse, 6),
            "heart_rate_bpm": pulse,
            "steps": generator.integers(0, 100, 1500).astype(float),
        }
    )
    ranking = glucoloop.rank_inputs(record)
    assert set(ranking["input"][ranking["selected"]]) == {"cgm", "heart_rate"}
    assert ranking["cumulative"].iloc[-1] == pytest.approx(1)


def test_walking_forward_scores_each_later_reading_once(person):
    record = person.iloc[:250].assign(cgm_mgdl=100.0 + np.arange(250))
    table = glucoloop.walk_forward(glucoloop.train("last-value", record, hold_back=0.2), record)
    assert table["cgm_mgdl"].tolist() == list(range(301, 350))
    assert (table["cgm_mgdl"] - table["forecast_mgdl"] == table["horizon_min"] / 5).all()
