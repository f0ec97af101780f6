"""Each patient's time-stamped entries, as the formats hand them in before the grid."""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.readers.options import Zone
from glucoloop.data.readers.table import Table
from glucoloop.data.signals import Event

UNNAMED = "person"
_LARGEST_OFFSET_S = 15 * 3600


@dataclass(frozen=True)
class _Kind:
    plural: str
    column: str
    unit: str
    lowest: float  # of what is plausible
    highest: float


class Kind(_Kind, Enum):
    CGM = "sensor readings", "cgm_mgdl", "mg/dL", 13, 650
    FINGERSTICK = "finger-sticks", "fingerstick_mgdl", "mg/dL", 10, 1000
    TRUE_GLUCOSE = "true glucose values", "true_glucose_mgdl", "mg/dL", 0, 5000
    HEART_RATE = "heart rates", "heart_rate_bpm", "bpm", 25, 250
    BASAL = "basal rates", "basal_u", "U/h", 0, 35
    TEMP_BASAL = "temporary basal rates", "basal_u", "U/h", 0, 35
    TEMP_PERCENT = "temporary basal percentages", "basal_u", "%", 0, 1000
    SUSPEND = "pump suspensions", "basal_u", "U/h", 0, 0
    # Amounts of basal, which replace the rates for as long as they last.
    BASAL_DOSE = "basal doses", "basal_u", "U", 0, 100
    BASAL_TOTAL = "totals of basal for an hour or a day", "basal_u", "U", 0, 500
    # What an export says that a day came to. It checks the entries, and adds nothing.
    STATED_BASAL = "daily totals of basal, as a check", "basal_u", "U", 0, 1000
    STATED_BOLUS = "daily totals of boluses, as a check", "bolus_u", "U", 0, 1000
    BOLUS = "boluses", "bolus_u", "U", 0, 100
    LONG_ACTING = "long-acting doses", "long_acting_u", "U", 0, 1000
    CARBS = "carb entries", "carbs_g", "g", 0, 500
    RESCUE = "hypo treatments", "rescue_g", "g", 0, 500
    EXERCISE = "exercise bouts", "exercise_min", "min", 0, 1440
    STEPS = "step counts", "steps", "steps", 0, 100_000
    ENERGY = "energy counts", "energy_kcal", "kcal", 0, 10_000
    # The value of these is a code: of Event, or a position in WATCH_CLASSES.
    EVENT = "meal labels", "event", "", 0, np.inf
    WATCH_ACTIVITY = "activity classes", "watch_activity", "", 0, np.inf
    WATCH_INTENSITY = "intensity classes", "watch_intensity", "", 0, np.inf


RATES = (Kind.BASAL, Kind.TEMP_BASAL, Kind.TEMP_PERCENT, Kind.SUSPEND)
BASALS = (*RATES, Kind.BASAL_TOTAL, Kind.BASAL_DOSE)
STATED = (Kind.STATED_BASAL, Kind.STATED_BOLUS)
WATCH_TOTALS = (Kind.STEPS, Kind.ENERGY)
WATCH_CLASSES = {
    Kind.WATCH_ACTIVITY: ("sedentary", "generic", "walking", "running"),
    Kind.WATCH_INTENSITY: ("sedentary", "active", "highly_active"),
}

# Each table has the columns clock_s, utc_s, value, duration_min, tag, order and file.
Entries = dict[Kind, pd.DataFrame]


class Logbook:
    def __init__(self) -> None:
        self._parts: dict[str, dict[Kind, list[pd.DataFrame]]] = defaultdict(dict)
        self.files: list[str] = []
        self.zone: Zone | None = None  # one that the files name

    def add(
        self,
        table: Table,
        kind: Kind,
        times: pd.DataFrame,
        values: pd.Series,
        *,
        patient: str = UNNAMED,
        duration_min: Any = 0.0,
        tag: pd.Series | None = None,
        order: pd.Series | None = None,
    ) -> None:
        """Enter the `values` that are not NaN. All the series are matched by their index.

        An amount is spread over `duration_min`. A rate holds that long, unless the next one of
        its kind comes first. Entries whose `tag` differs are no copies of each other. `order`
        rises or falls with the true time, if anything does so better than the order of the rows.
        """
        values = values.dropna()
        if values.empty:
            return
        if str(table.path) not in self.files:
            self.files.append(str(table.path))
        rows = values.index
        entries = times.loc[rows].assign(
            value=values.astype(np.float64),
            duration_min=duration_min,
            tag=0 if tag is None else _codes(tag.loc[rows]),
            order=rows.to_numpy(np.float64) if order is None else order,
            file=self.files.index(str(table.path)),
        )
        is_wild_offset = (entries["clock_s"] - entries["utc_s"]).abs() > _LARGEST_OFFSET_S
        entries["clock_s"] = entries["clock_s"].mask(is_wild_offset)
        is_timed = entries["clock_s"].notna() | entries["utc_s"].notna()
        table.notes.count("dropped", (~is_timed).sum(), f"{kind.plural} without a readable time")
        if is_timed.any():
            self._parts[patient].setdefault(kind, []).append(entries[is_timed])

    def patients(self) -> list[str]:
        return list(self._parts)

    def take(self, patient: str) -> Entries:
        parts = self._parts.pop(patient)
        return {kind: pd.concat(parts[kind], ignore_index=True) for kind in Kind if kind in parts}


def meal_codes(names: pd.Series) -> pd.Series:
    """The Event for each name of a meal. One that we do not know is just a meal."""
    known = {event.name.lower(): float(event) for event in Event} | {"supper": float(Event.DINNER)}
    return names.str.lower().map(known).astype(np.float64).fillna(float(Event.MEAL))


def _codes(tags: pd.Series) -> Any:
    """Numbers in place of texts, which may be serial numbers."""
    codes, distinct = tags.str.lower().factorize()
    return (pd.util.hash_array(np.asarray(distinct, object)) >> 1).astype(np.int64)[codes]
