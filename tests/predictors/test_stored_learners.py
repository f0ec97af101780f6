"""Models that version 0.1 saved, from `waves` with the options in their model.json."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.learning.keras_runtime import has_keras

STORED = Path(__file__).with_name("stored_learners")


def waves():
    steps = np.arange(300)
    return pd.DataFrame(
        {
            "patient": "a",
            "time": pd.date_range("2024-01-01", periods=300, freq="5min"),
            "cgm_mgdl": 140 + 40 * np.sin(2 * np.pi * steps / 60),
            "carbs_g": 50.0 * (steps % 60 == 45),
        }
    )


@pytest.mark.parametrize("name", ["default", "tcn"])
def test_a_stored_model_forecasts_as_it_did_and_a_newer_one_is_refused(name):
    if name == "tcn" and not has_keras():
        pytest.skip("needs the neural extra")
    trained = glucoloop.load_model(STORED / name)
    mgdl = glucoloop.forecast(trained, waves(), horizons_min=[60])["forecast_mgdl"][100::50]
    then = json.loads((STORED / "forecasts.json").read_text("utf-8"))[name]
    assert mgdl.tolist() == pytest.approx(then, abs=0.01)
    model = trained.models["a"]
    with pytest.raises(glucoloop.InputError, match="newer glucoloop"):
        model.restore(model.state() | {"version": 2})
