"""Mark the stretches of a record that are unlike a patient's usual days."""

import numpy as np
import pandas as pd

from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, by_patient, load_record
from glucoloop.predictors.seasonal.normality import NormalityIndex
from glucoloop.predictors.seasonal.tracking import NORMALITY_THRESHOLD

_COLUMNS = ("patient", "start", "duration_min", "lowest_normality", "min_mgdl", "max_mgdl")
# Steps without an index, which itself outlasts the readings by 15 minutes.
_BRIDGED_STEPS = 30 // STEP_MIN


def unusual_stretches(data: Data, usual: Data | None = None) -> pd.DataFrame:
    """A row for each time that normality stays below 0.2 for 30 minutes or more.

    What is usual for a patient is learned from `usual`, or else from `data` itself.
    """
    histories = by_patient(load_record(data))
    references = histories if usual is None else by_patient(load_record(usual))
    if lacking := [name for name in histories if name not in references]:
        raise InputError(f"the usual record has no rows of {lacking[0]}; give one of their own")
    rows = []
    for patient, history in histories.items():
        normality, _, is_abnormal = NormalityIndex.fit(references[patient]).of(history)
        if np.isnan(normality).all():
            raise InputError(f"the record of {patient} needs meal times with CGM after them")
        is_long_gap = pd.Series(normality).ffill(limit=_BRIDGED_STEPS).isna().to_numpy()
        ends_stretch = (normality >= NORMALITY_THRESHOLD) | is_long_gap
        table = history.assign(normality=normality, stretch=np.cumsum(ends_stretch))
        is_warned = table["stretch"].isin(table["stretch"][is_abnormal])
        for _, part in table[is_warned & (normality < NORMALITY_THRESHOLD)].groupby("stretch"):
            duration_min = (part.index[-1] - part.index[0] + 1) * STEP_MIN
            extremes = part["normality"].min(), part["cgm_mgdl"].min(), part["cgm_mgdl"].max()
            rows.append((patient, part["time"].iloc[0], duration_min, *extremes))
    return pd.DataFrame(rows, columns=list(_COLUMNS))
