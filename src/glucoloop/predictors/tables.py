"""Forecasts as a long table: a row for each patient, time and horizon."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from glucoloop.data.answers import PER_HORIZON
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, load_record
from glucoloop.learning.trained import Trained
from glucoloop.learning.windows import future_values, spaced_rows
from glucoloop.predictors.streaming import forecast_record
from glucoloop.predictors.training import PREDICTORS, checked_horizons
from glucoloop.runtime.parallel import Progress

FORMAT_VERSION = 1
_TIMES_AT_ONCE = 30 * STEPS_PER_DAY


def forecast(
    model: Trained | str | Path,
    data: Data,
    *,
    horizons_min: Sequence[int] | None = None,
    model_of: str | None = None,
) -> pd.DataFrame:
    """Every forecast that `model` makes on `data`. `time` is when it was made.

    `horizons_min` are all by default. `model_of` names a patient whose model serves everyone.
    """
    return pd.concat(
        forecasts_in_parts(model, data, horizons_min, model_of, None), ignore_index=True
    )


def forecasts_in_parts(
    model: Trained | str | Path,
    data: Data,
    horizons_min: Sequence[int] | None,
    model_of: str | None,
    progress: Progress | None,
) -> Iterator[pd.DataFrame]:
    trained = PREDICTORS.open(model)
    horizons = np.array(checked_horizons(trained, horizons_min))
    pairs, is_empty = list(trained.paired_with(load_record(data), model_of)), True
    for done, (owner, history) in enumerate(pairs, start=1):
        given = forecast_record(trained.models[owner], history).given()
        is_made = ~np.isnan(given["forecast_mgdl"][:, horizons // STEP_MIN - 1])
        for first in range(0, len(history), _TIMES_AT_ONCE):
            rows, which = np.nonzero(is_made[first : first + _TIMES_AT_ONCE])
            if not len(rows):
                continue
            rows, steps, is_empty = rows + first, horizons[which] // STEP_MIN - 1, False
            columns = {
                name: values[rows, steps] if name in PER_HORIZON else values[rows]
                for name, values in given.items()
            }
            origins = history[["patient", "time"]].iloc[rows]
            yield origins.assign(horizon_min=horizons[which], **columns)
        if progress and not is_empty:
            progress(done, len(pairs))
    if is_empty:
        raise InputError(
            f"{trained.name} gives no forecast on this data; it needs CGM readings and, "
            "if it is seasonal, meal times in the column carbs_g or event"
        )


def walk_forward(model: Trained | str | Path, data: Data, *, stride_min: int = 60) -> pd.DataFrame:
    """Let `model` forecast `stride_min` ahead, see what happened in `data`, and go on from there.

    A row for each forecast value that has a reading to compare with, outside the training span.
    This is the walk-forward validation of Bhimireddy 2020, section 3.2.5.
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
