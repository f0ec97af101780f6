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
            yield (
                history[["patient", "time"]]
                .iloc[rows]
                .assign(horizon_min=horizons[which], **columns)
            )
        if progress and not is_empty:
            progress(done, len(pairs))
    if is_empty:
        raise InputError(
            f"{trained.name} gives no forecast on this data; it needs CGM readings and, "
            "if it is seasonal, meal times in the column carbs_g or event"
        )
