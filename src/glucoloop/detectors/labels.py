"""What detectors are trained on and scored against: a simulation's truth, or else the diary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, BoolArray, FloatArray, IntArray
from glucoloop.errors import InputError
from glucoloop.learning.history import by_patient

LABELS = ("label_meal_g", "label_unannounced", "label_exercise")
RECENT_MEAL_STEPS = STEPS_PER_HOUR  # row by row, "a meal" is one that began within this
SMALLEST_MEAL_G = 1e-6  # taking rescue carbs from all carbs leaves rounding errors
FEWEST_EVENTS = 3
_SAME_MEAL_STEPS = 3


def with_truth(record: pd.DataFrame) -> pd.DataFrame:
    """`record` with a simulation's truth in label_ columns, which a history keeps."""
    labels: dict[str, Any] = {}
    if "true_carbs_g" in record:
        eaten_g = record["true_carbs_g"] - record.get("true_rescue_g", 0.0)
        labels["label_meal_g"] = eaten_g.mask(eaten_g < SMALLEST_MEAL_G, 0.0)
    if "true_missed_bolus" in record:
        labels["label_unannounced"] = record["true_missed_bolus"].astype(np.float64)
    if "true_exercise_intensity" in record:
        labels["label_exercise"] = np.sign(record["true_exercise_intensity"].clip(0))
    return record.assign(**labels)


def labelled(history: pd.DataFrame) -> pd.DataFrame:
    """A history with every label. The diary stands in for those that it lacks."""
    bout_steps = np.ceil(history["exercise_min"].fillna(0).to_numpy() / STEP_MIN)
    rows = np.arange(len(history))
    in_bout = rows < np.maximum.accumulate(rows + bout_steps)
    diary: dict[str, Any] = {
        "label_meal_g": history["carbs_g"],
        "label_unannounced": 0.0,
        "label_exercise": np.where(in_bout, 1.0, history["exercise_min"] * 0),
    }
    lacking = [name for name in LABELS if name not in history or history[name].isna().all()]
    try:
        return history.assign(**{name: diary[name] for name in lacking}).astype(
            dict.fromkeys(LABELS, np.float64)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"the label_ columns should hold numbers ({error})") from error


def labelled_histories(
    record: pd.DataFrame, patients: Sequence[str] | None = None
) -> dict[str, pd.DataFrame]:
    return {who: labelled(each) for who, each in by_patient(with_truth(record), patients).items()}


def unlabelled(history: pd.DataFrame) -> pd.DataFrame:
    return history[[name for name in history if not str(name).startswith("label_")]]


def meals_of(history: pd.DataFrame) -> tuple[IntArray, FloatArray]:
    """Each meal's first row and its size. Entries within 15 minutes of its start are part of it."""
    meal_g = history["label_meal_g"].to_numpy()
    starts: list[int] = []
    sizes_g: list[float] = []
    for row in np.flatnonzero(meal_g > 0).tolist():
        if starts and row - starts[-1] <= _SAME_MEAL_STEPS:
            sizes_g[-1] += meal_g[row]
        else:
            starts.append(row)
            sizes_g.append(meal_g[row])
    return np.array(starts, np.int64), np.array(sizes_g)


def bouts_of(is_active: BoolArray) -> tuple[IntArray, IntArray]:
    """The first row of each stretch, and the row after its last."""
    edges = np.flatnonzero(np.diff(is_active, prepend=False, append=False))
    return edges[::2], edges[1::2]


def steps_since(happens: BoolArray) -> FloatArray:
    """0 on the rows where it happens, and infinite before the first."""
    rows = np.arange(len(happens), dtype=np.float64)
    return np.asarray(rows - np.maximum.accumulate(np.where(happens, rows, -np.inf)))


def is_exercising(history: pd.DataFrame) -> BoolArray:
    return history["label_exercise"].to_numpy() > 0


def has_eaten(history: pd.DataFrame) -> BoolArray:
    return steps_since(history["label_meal_g"].to_numpy() > 0) < RECENT_MEAL_STEPS


def usable_rows(history: pd.DataFrame, label: str) -> BoolArray:
    """The rows that may be trained on, and whose label is known."""
    return (history[label].notna() & ~history["exclude_from_training"]).to_numpy()


def require_signal(history: pd.DataFrame, *alternatives: str) -> None:
    if all(history[name].isna().all() for name in alternatives):
        raise InputError(
            f"the record has no {' and no '.join(alternatives)}, which this detector reads; "
            "add the signal, or choose another detector"
        )


def require_meals(history: pd.DataFrame, is_used: BoolArray) -> None:
    count = is_used[meals_of(history)[0]].sum()
    _require_both_classes(count, has_eaten(history)[is_used], "meals", "carbs_g or true_carbs_g")


def require_bouts(history: pd.DataFrame, is_used: BoolArray) -> None:
    is_active = is_exercising(history)
    count = sum(is_used[start:end].any() for start, end in zip(*bouts_of(is_active), strict=True))
    columns = "exercise_min or true_exercise_intensity"
    _require_both_classes(int(count), is_active[is_used], "bouts of exercise", columns)


def _require_both_classes(count: int, is_event: BoolArray, events: str, columns: str) -> None:
    if count and is_event.all():
        raise InputError(f"every row is labelled as within {events}; it needs rows without, too")
    if count < FEWEST_EVENTS:
        raise InputError(
            f"{count or 'no'} {events} are labelled where its signals are present, and it needs "
            f"{FEWEST_EVENTS} or more; labels come from {columns}"
        )
