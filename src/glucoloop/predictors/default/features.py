"""What the default forecaster reads from the last 8 hours."""

from collections.abc import Mapping

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import MINUTES_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.learning.windows import Windows, bridge_gaps
from glucoloop.predictors.latest_reading import BASAL_DELAY_STEPS

HISTORY_STEPS = 8 * STEPS_PER_HOUR
AMOUNTS = (
    "carbs_g",
    "last_bolus_u",
    "last_basal_u",
    "exercise_min",
    "heart_rate_bpm",
    "last_steps",
)
SIGNALS = ("cgm_mgdl", "event", "minute_of_day", *AMOUNTS)

_AGE = np.arange(HISTORY_STEPS)[::-1]
_SPANS = np.array([2, 3, 6, 12, 18, 24, 36, 48, 72])


def _triangles(*knots: int) -> FloatArray:
    """Overlapping triangles over age: their weighted sum can take any smooth response curve."""
    peaks = np.eye(len(knots))[:-1]
    return np.array([np.interp(_AGE, knots, peak, left=0) for peak in peaks]).T


_FINE = _triangles(0, 1, 3, 6, 10, 16, 24, 36, 54, 95)
_COARSE = _triangles(0, 3, 9, 24, 48, 95)
_DELAYED = _triangles(BASAL_DELAY_STEPS, 24, 48, 95)
_ON_BOARD = np.exp(-((_AGE / 27) ** 2))


def features(windows: Windows, usual: Mapping[str, float]) -> FloatArray:
    """A row for each window. An unknown amount counts as the `usual` one, the training mean."""
    amounts = {}
    for name in AMOUNTS:
        known = np.where(np.isnan(windows[name]), usual[name], windows[name])
        # What the training data never had, the model cannot have learned.
        amounts[name] = known / usual[name] if usual[name] else np.zeros_like(known)
    carbs, bolus, event = amounts["carbs_g"], amounts["last_bolus_u"], windows["event"]
    is_meal = (windows["carbs_g"] > 0) | ((event >= Event.BREAKFAST) & (event <= Event.SNACK))
    is_treatment = event == Event.HYPO_TREATMENT
    since_meal = _steps_since(is_meal)
    day_angle = 2 * np.pi * windows["minute_of_day"][:, -1:] / MINUTES_PER_DAY
    harmonics = day_angle * np.arange(1, 4)
    carb_sums, bolus_sums = carbs @ _FINE, bolus @ _FINE
    carbs_on_board, insulin_on_board = carbs @ _ON_BOARD, bolus @ _ON_BOARD
    columns = [
        *_of_glucose(bridge_gaps(windows["cgm_mgdl"]), since_meal, day_angle),
        *(carb_sums, bolus_sums, bolus_sums - carb_sums, is_meal @ _FINE),
        *(carbs_on_board, insulin_on_board, insulin_on_board - carbs_on_board),
        *(since_meal, _steps_since(windows["last_bolus_u"] > 0), _steps_since(is_treatment)),
        *(is_treatment @ _FINE, _steps_since(event == Event.NIGHT)),
        amounts["last_basal_u"] @ _DELAYED,
        *(amounts[name] @ _COARSE for name in ("exercise_min", "heart_rate_bpm", "last_steps")),
        *(day_angle, np.sin(harmonics), np.cos(harmonics)),
    ]
    return np.column_stack(columns)


def _of_glucose(
    cgm_mgdl: FloatArray, since_meal: FloatArray, day_angle: FloatArray
) -> list[FloatArray]:
    now = cgm_mgdl[:, -1:]
    moves = cgm_mgdl[:, :-14:-1] - cgm_mgdl[:, -2:-15:-1]  # the newest first
    rises = now - cgm_mgdl[:, -1 - _SPANS]
    bends = moves[:, :-1] - moves[:, 1:]
    roughness = np.abs(bends).mean(axis=1, keepdims=True)
    trends = np.column_stack([moves[:, :2], rises[:, 1:3]])
    recent = cgm_mgdl[:, -2 * STEPS_PER_HOUR :]
    return [
        *(now, np.log(now), np.maximum(100 - now, 0), np.maximum(now - 170, 0)),
        *(moves[:, :8], rises, bends[:, 0], 2 * rises[:, 0] - moves[:, :4].sum(axis=1), roughness),
        *(cgm_mgdl.mean(axis=1), recent.std(axis=1), now + 1.5 * rises[:, 1:2]),
        *(now[:, 0] - recent.min(axis=1), recent.max(axis=1) - now[:, 0]),
        # How far a trend carries depends on the level, the noise, its sign, meals and the hour.
        *(trends * (now - 140), trends / (4 + roughness), np.maximum(trends, 0)),
        *(trends * np.exp(-since_meal / 9), trends * np.cos(day_angle)),
    ]


def _steps_since(happened: np.ndarray) -> FloatArray:
    return np.asarray(np.where(happened, _AGE, HISTORY_STEPS).min(axis=1, keepdims=True), float)
