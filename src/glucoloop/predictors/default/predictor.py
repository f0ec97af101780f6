"""Train the three learners on blocks of time, blend them, and calibrate the intervals."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from glucoloop.data.answers import Forecast
from glucoloop.data.signals import Observation
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray, IntArray
from glucoloop.errors import InputError
from glucoloop.learning.history import Signals, signals_of_history, table_of_history
from glucoloop.learning.models import Stream
from glucoloop.learning.windows import Windows, past_windows
from glucoloop.predictors import tracked_interval
from glucoloop.predictors.default.features import AMOUNTS, HISTORY_STEPS, SIGNALS, features
from glucoloop.predictors.default.forest import Forest, as_forest, grow_trees
from glucoloop.predictors.default.light import model as light_model
from glucoloop.predictors.default.light.stream import LightStream
from glucoloop.predictors.default.perceptron import fit_perceptron, perceptron_outputs
from glucoloop.predictors.default.rescaling import Rescaling
from glucoloop.predictors.latest_reading import FromLatestReading, future_changes_mgdl
from glucoloop.settings import Settings

# The horizons that are learned, in steps. Straight lines join them.
_ANCHORS = np.array([1, 3, 6, 9, 12, 18, 24, 30, 36, 42, 48])
_JOINED = np.array([np.interp(range(1, 49), _ANCHORS, row) for row in np.eye(len(_ANCHORS))])
_FOLDS = 5
_FEWEST_TARGETS = 100
_MOST_ROWS = 365 * STEPS_PER_DAY
_RIDGE_PENALTY = 300.0
_SPREAD_PENALTY = 3000.0
_BLEND_PRIOR_ROWS = 100.0  # pulls the three weights towards a third each
_INTERVAL = (0.05, 0.95)
_STATE_VERSION = 1


class _Options(Settings):
    """The options of `default`.

    Attributes:
        anticipate_meals: Expect the meals that this person usually eats. False forecasts what
            happens if no further meal is announced.
        seed: Seeds the networks and trees.
        rescale_intervals: Widen the intervals when they held too few of the last week's readings.
        light: Use the light form, which is far quicker and reaches 360 minutes.
    """

    anticipate_meals: bool = True
    seed: int = 0
    rescale_intervals: bool = True
    light: bool = False


class Default(FromLatestReading):
    """Forecasts 5 to 240 minutes ahead, with 90% intervals, from whatever signals there are.

    Without `anticipate_meals` it forecasts what happens if no further meal is announced. With
    `rescale_intervals`, its intervals widen if they held too few of the last week's readings.
    With `light` it is two small networks, which are far quicker and reach 360 minutes.
    """

    signals = SIGNALS
    history_steps = HISTORY_STEPS
    loop_options: ClassVar[dict[str, Any]] = {"light": True}

    def __init__(self, **options: Any) -> None:
        self._options = _Options(**options)
        if self._options.light:
            self.horizon_min = tracked_interval.LONGEST_STEPS * STEP_MIN

    def fit(self, record: pd.DataFrame) -> None:
        signals = signals_of_history(record)
        anchors = tracked_interval.ANCHORS if self._options.light else _ANCHORS
        rows, changes_mgdl = _targets(signals, anchors, self._options.anticipate_meals)
        if self._options.light:
            self._light = light_model.fit_light(record, rows, changes_mgdl, self._options.seed)
            return
        self.usual = {
            name: float(np.nan_to_num(pd.Series(signals[name]).mean())) for name in AMOUNTS
        }
        windows = past_windows(signals, SIGNALS, HISTORY_STEPS)
        blocks = np.array_split(rows, len(rows) // 4096 + 1)
        raw = np.concatenate(
            [features({n: w[block] for n, w in windows.items()}, self.usual) for block in blocks]
        )
        self.used = np.flatnonzero(raw.std(axis=0) > 1e-9)
        raw = raw[:, self.used]
        self.lowest, self.highest = raw.min(axis=0), raw.max(axis=0)
        self.centre, self.spread = raw.mean(axis=0), raw.std(axis=0)
        self.unit_mgdl = np.maximum(np.nanstd(changes_mgdl, axis=0), 1.0)
        inputs, targets = (raw - self.centre) / self.spread, changes_mgdl / self.unit_mgdl
        unseen = self._fit_learners(inputs, targets, rows)
        self.blend = np.column_stack(list(map(_blend_weights, unseen.T, targets.T)))
        self._calibrate(inputs, targets - (unseen * self.blend[:, None]).sum(axis=0))
        self.rescales = self._options.rescale_intervals

    def forecast(self, record: pd.DataFrame) -> Forecast:
        if self._options.light:
            slots = np.zeros(len(record), np.int64)
            return self._light_stream([self]).run(slots, table_of_history(record))
        cgm_mgdl = signals_of_history(record)["cgm_mgdl"]
        return _rescaling([self]).widened(super().forecast(record), cgm_mgdl[:, None])

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream[Forecast]:
        if models[0]._options.light:
            return cls._light_stream(models)
        return _RescaledStream(super().stream(models), _rescaling(models))

    @classmethod
    def _light_stream(cls, models: Sequence[Self]) -> LightStream:
        rescales = [each._options.rescale_intervals for each in models]
        return LightStream([each._light for each in models], rescales)

    def changes_mgdl(self, windows: Windows) -> dict[str, FloatArray]:
        raw = np.nan_to_num(features(windows, self.usual)[:, self.used])
        inputs = (raw.clip(self.lowest, self.highest) - self.centre) / self.spread
        linear = ridge_outputs(self.ridge, inputs)
        expected = (
            self.blend[0] * linear
            + self.blend[1] * perceptron_outputs(self.perceptrons, inputs).mean(axis=0)
            + self.blend[2] * self.forest.outputs(np.column_stack([inputs, linear]))
        )
        width = self._width(inputs)
        fields = {
            "forecast_mgdl": expected,
            "lower_mgdl": expected + self.quantiles[0] * width,
            "upper_mgdl": expected + self.quantiles[1] * width,
        }
        return {name: (each * self.unit_mgdl) @ _JOINED for name, each in fields.items()}

    def state(self) -> dict[str, Any]:
        if self._options.light:
            return {"light": self._light, "version": _STATE_VERSION}
        learned = {name: each for name, each in vars(self).items() if not name.startswith("_")}
        return learned | {"forest": list(self.forest), "version": _STATE_VERSION}

    def restore(self, state: dict[str, Any]) -> None:
        if state["version"] != _STATE_VERSION:
            raise InputError("a newer glucoloop trained this model; upgrade, or train it again")
        if self._options.light:
            self._light = light_model.checked(state["light"])
            return
        self.rescales = False  # for a model that version 0.1 saved, whose state does not say
        vars(self).update(state | {"forest": Forest(*state["forest"])})
        self.forest.check(len(self.used) + self.ridge.shape[1])

    def _fit_learners(self, inputs: FloatArray, targets: FloatArray, rows: IntArray) -> FloatArray:
        """Each member leaves out one block of time. Returns what each learner forecast there."""
        generator = np.random.default_rng(abs(self._options.seed))
        unseen, ridges, perceptrons, trees = np.empty((3, *targets.shape)), [], [], []
        for block in np.array_split(np.arange(len(rows)), _FOLDS):
            first, last = rows[block[0]] - _ANCHORS[-1], rows[block[-1]] + _ANCHORS[-1]
            is_apart = (rows < first) | (rows > last)
            known, wanted = inputs[is_apart], targets[is_apart]
            ridges.append(fit_ridge(known, wanted, _RIDGE_PENALTY))
            perceptrons.append(fit_perceptron(known, wanted, generator))
            linear = ridge_outputs(ridges[-1], inputs)
            widened = np.column_stack([inputs, linear])
            # Trees take no gaps in their targets.
            whole = np.where(np.isnan(wanted), linear[is_apart], wanted)
            grown = grow_trees(widened[is_apart], whole, int(generator.integers(2**31)))
            trees += grown
            unseen[:, block] = (
                linear[block],
                perceptron_outputs(perceptrons[-1], inputs[block]),
                as_forest(grown).outputs(widened[block]),
            )
        self.ridge, self.forest = np.mean(ridges, axis=0), as_forest(trees)
        stacked = zip(*perceptrons, strict=True)
        self.perceptrons = [np.array(layers) for layers in stacked]
        return unseen

    def _calibrate(self, inputs: FloatArray, errors: FloatArray) -> None:
        """Learn where errors are large, and take quantiles of them in units of that size."""
        floor = 0.3 * np.nanmean(np.abs(errors), axis=0) + 1e-6
        self.log_width = fit_ridge(
            np.arcsinh(inputs), np.log(np.abs(errors) + floor), _SPREAD_PENALTY
        )
        lower, upper = np.nanquantile(errors / self._width(inputs), _INTERVAL, axis=0)
        self.quantiles = np.array([np.minimum(lower, 0), np.maximum(upper, 0)])

    def _width(self, inputs: FloatArray) -> FloatArray:
        return np.exp(ridge_outputs(self.log_width, np.arcsinh(inputs)))


class _RescaledStream:
    def __init__(self, stream: Stream[Forecast], rescaling: Rescaling) -> None:
        self._stream, self._rescaling = stream, rescaling

    def step(self, observation: Observation) -> Forecast:
        cgm_mgdl = np.array(observation.cgm_mgdl, np.float64, ndmin=2)
        return self._rescaling.widened(self._stream.step(observation), cgm_mgdl)


def _rescaling(models: Sequence[Default]) -> Rescaling:
    return Rescaling(_ANCHORS, _JOINED, np.array([each.rescales for each in models]))


def _targets(
    signals: Signals, anchors: IntArray, anticipate_meals: bool
) -> tuple[IntArray, FloatArray]:
    """The rows to learn from, and the changes in glucose that followed them."""
    changes_mgdl = future_changes_mgdl(signals["cgm_mgdl"], anchors)
    if not anticipate_meals:
        meals = np.cumsum(signals["carbs_g"] > 0)
        before_end = np.minimum(np.arange(len(meals))[:, None] + anchors - 1, len(meals) - 1)
        changes_mgdl[meals[before_end] > meals[:, None]] = np.nan
    rows = np.flatnonzero(~np.isnan(changes_mgdl).all(axis=1))[-_MOST_ROWS:]
    fewest = (~np.isnan(changes_mgdl[rows])).sum(axis=0).min()
    if fewest < _FEWEST_TARGETS or len(rows) < 2 * _FEWEST_TARGETS:
        raise InputError(
            f"default needs {2 * _FEWEST_TARGETS} readings, half of them with another "
            f"{anchors[-1] * STEP_MIN} minutes later: about a day of CGM; there are "
            f"{len(rows)} and {fewest}"
        )
    return rows, changes_mgdl[rows]


def _blend_weights(forecasts: FloatArray, target: FloatArray) -> FloatArray:
    """The least-squares weights of the learners at one horizon: none negative, and 1 in sum."""
    from scipy.optimize import nnls

    errors = (forecasts - target[:, None])[~np.isnan(target)]
    prior = np.sqrt(_BLEND_PRIOR_ROWS * np.mean(errors**2) + 1e-9) * np.eye(3)
    # Under the constraint of the last row, only the scale of the solution is off.
    system = np.vstack([errors, prior, np.ones(3)])
    weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1.0))
    return np.asarray(weights / weights.sum())


def fit_ridge(inputs: FloatArray, targets: FloatArray, penalty: float) -> FloatArray:
    """Weights for each target, which has gaps of its own. The last row is the free intercept."""
    design = np.column_stack([inputs, np.ones(len(inputs))])
    gram = design.T @ design + np.diag([penalty] * inputs.shape[1] + [1e-6])
    moments = design.T @ np.nan_to_num(targets)
    unknown = (design[is_missing] for is_missing in np.isnan(targets).T)
    solved = [np.linalg.solve(gram - u.T @ u, m) for u, m in zip(unknown, moments.T, strict=True)]
    return np.column_stack(solved)


def ridge_outputs(weights: FloatArray, inputs: FloatArray) -> FloatArray:
    return np.asarray(inputs @ weights[:-1] + weights[-1])
