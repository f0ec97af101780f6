"""Walk-forward validation (Bhimireddy 2020, section 3.2.5)."""

from pathlib import Path

import numpy as np
import pandas as pd

from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, load_record
from glucoloop.learning.trained import Trained
from glucoloop.learning.windows import future_values, spaced_rows
from glucoloop.predictors.streaming import forecast_record
from glucoloop.predictors.training import PREDICTORS, checked_horizons


def walk_forward(model: Trained | str | Path, data: Data, *, stride_min: int = 60) -> pd.DataFrame:
    """Let `model` forecast `stride_min` ahead, see what happened in `data`, and go on from there.

    A row for each forecast value that has a reading to compare with, outside the training span.
    """
    trained = PREDICTORS.open(model)
    steps = checked_horizons(trained, [stride_min])[0] // STEP_MIN
    tables = []
    for owner, history, is_seen in trained.paired_for_scoring(load_record(data)):
        cgm_mgdl = history["cgm_mgdl"].mask(is_seen).to_numpy()
        rows = spaced_rows(~np.isnan(cgm_mgdl), steps)
        forecast_mgdl = forecast_record(trained.models[owner], history).forecast_mgdl
        table = history[["patient", "time"]].iloc[rows.repeat(steps)]
        tables.append(
            table.assign(
                horizon_min=np.tile(np.arange(1, steps + 1) * STEP_MIN, len(rows)),
                forecast_mgdl=forecast_mgdl[rows, :steps].ravel(),
                cgm_mgdl=future_values(cgm_mgdl, steps)[rows].ravel(),
            ).dropna()
        )
    if not any(map(len, tables)):
        raise InputError("there is nothing to score outside the rows that the model was trained on")
    return pd.concat(tables, ignore_index=True)
