"""Scores of detections, from counts that can be added up over patients."""

from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors import labels
from glucoloop.detectors.events import LARGE_MEAL_G, Events, bouts_taken_for_meals
from glucoloop.detectors.protocol import MEAL

PROMPT_MIN = 10
Tally = dict[str, Any]  # numbers, which add up, and arrays, which join


def binary_scores(is_true: BoolArray, is_said: BoolArray, score: FloatArray) -> dict[str, float]:
    """Dénes-Fazakas 2024, eqs. 1 to 6, and the area under the ROC curve."""
    hits, rejections = (is_true & is_said).sum(), (~is_true & ~is_said).sum()
    positives, negatives = is_true.sum(), (~is_true).sum()
    # The Mann-Whitney statistic. "Cannot tell" ranks lowest.
    ranks = pd.Series(np.nan_to_num(score, nan=0.0)).rank().to_numpy()
    wins = ranks[is_true].sum() - positives * (positives + 1) / 2
    return {
        "accuracy": ratio(hits + rejections, len(is_true)),
        "precision": ratio(hits, is_said.sum()),
        "recall": ratio(hits, positives),
        "specificity": ratio(rejections, negatives),
        "f1": ratio(2 * hits, positives + is_said.sum()),
        "auc": ratio(wins, float(positives) * negatives),
    }


def tally_alarms(
    history: pd.DataFrame,
    kind: str,
    events: Events,
    is_alarm: BoolArray,
    meal_g: FloatArray | None = None,
) -> Tally:
    matches, counts = events.match(is_alarm), events.counts
    tally: Tally = {
        "days": events.days,
        "false_alarms": len(matches.false_rows),
        "delay_min": matches.delay_min[counts],
    }
    if kind != MEAL:
        return tally
    is_large = counts & (events.size >= LARGE_MEAL_G)
    is_unannounced = history["label_unannounced"].to_numpy()[events.first] > 0
    is_found = counts & ~np.isnan(matches.delay_min)
    sizes_g = np.full(len(history), np.nan) if meal_g is None else meal_g
    return tally | {
        "large_delay_min": matches.delay_min[is_large],
        "unannounced_delay_min": matches.delay_min[is_large & is_unannounced],
        "size_error_g": sizes_g[matches.rows[is_found]] - events.size[is_found],
        "bouts": events.is_scored[labels.bouts_of(labels.is_exercising(history))[0]].sum(),
        "bouts_taken": bouts_taken_for_meals(history, matches.false_rows),
    }


def pooled(tallies: list[Tally]) -> Tally:
    return {
        name: (np.concatenate if isinstance(first, np.ndarray) else sum)([t[name] for t in tallies])
        for name, first in tallies[0].items()
    }


def event_scores(tally: Tally) -> dict[str, float]:
    delay_min = tally["delay_min"]
    scores = _found(delay_min, "")
    scores["false_alarms_per_day"] = ratio(tally["false_alarms"], tally["days"])
    if "large_delay_min" not in tally:
        prompt = (delay_min <= PROMPT_MIN).sum()
        return scores | {"found_in_10_min_pct": 100 * ratio(prompt, len(delay_min))}
    errors_g = tally["size_error_g"]
    for prefix in ("large_", "unannounced_"):
        scores |= _found(tally[f"{prefix}delay_min"], prefix)
    scores["bouts_taken_for_meals_pct"] = 100 * ratio(tally["bouts_taken"], tally["bouts"])
    return scores | {"size_error_g": ratio(np.abs(errors_g).sum(), len(errors_g))}


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan


def _found(delay_min: FloatArray, prefix: str) -> dict[str, float]:
    found_min = delay_min[~np.isnan(delay_min)]
    return {
        f"{prefix}events": len(delay_min),
        f"{prefix}found_pct": 100 * ratio(len(found_min), len(delay_min)),
        f"{prefix}median_delay_min": float(np.median(found_min)) if len(found_min) else np.nan,
    }
