"""Stored models still know what they were trained on. The samples are never written again."""

import json
from pathlib import Path

import pytest

import glucoloop
from glucoloop.controllers import PID

SAMPLES = Path(__file__).parent
WHO = ["adult#001"]


def test_a_model_without_draws_knows_its_recording_and_warns_of_other_runs(simulate, caplog):
    model = glucoloop.load_model(SAMPLES / "release_0_1" / "model")
    with pytest.raises(glucoloop.InputError, match="trained on all of these rows"):
        glucoloop.evaluate(model, SAMPLES / "release_0_1" / "record.parquet")
    record, (owner,) = simulate("free-living", WHO, 3), model.models
    glucoloop.evaluate(model, record.iloc[288:], model_of=owner)
    assert not caplog.text
    assert glucoloop.evaluate(model, record, model_of=owner).rows_left_out == 0
    assert "make sure that the seed differs" in caplog.text


def test_a_model_with_draws_knows_its_two_days_under_another_controller(simulate):
    for scenario in ("free-living", {"extends": "free-living", "sensor": "ideal"}):
        again = simulate(scenario, WHO, 3, seed=3, controller=PID)
        assert glucoloop.evaluate(SAMPLES / "model_with_draws", again).rows_left_out == 2 * 288


def test_a_model_of_format_2_opens_and_is_what_is_written_today(simulate, tmp_path):
    model = glucoloop.load_model(SAMPLES / "model_format_2")
    assert glucoloop.evaluate(model, simulate("free-living", WHO, 3, seed=3)).rows_left_out == 576
    model.save(tmp_path)
    for folder in (SAMPLES / "model_format_2", tmp_path):
        assert json.loads((folder / "model.json").read_text("utf-8"))["format_version"] == 2
