"""Fit the light form: one network for the forecast, and one for the two ends of its interval."""

import numpy as np
import pandas as pd

from glucoloop.data.units import FloatArray, IntArray
from glucoloop.learning.history import TABLE_ROWS, table_of_history
from glucoloop.predictors.default.light.features import FEATURES, features_along, new_memories
from glucoloop.predictors.default.light.network import Network, draw_batches, fit_network
from glucoloop.predictors.default.light.packed import packed, packed_dtype
from glucoloop.predictors.tracked_interval import ANCHOR_COUNT, TAIL_SHARE

SOFT_LIMIT_SDS = 5.0

_MEMBERS, _MEMBER_WIDTH, _REACH_WIDTH = 3, 32, 32
_BLOCKS = 4 * _MEMBERS
_TRAINING_STEPS = 600
_HUBER = 1.5  # in standard deviations of the target
# Meals and exercise are rare, and decide the largest doses and the steepest falls.
_RARE_WEIGHT = 5
_ACTIVE_EXCESS_BPM = 30.0

# A fitted model is one record, so that a batch's models lie side by side in memory.
MODEL = np.dtype(
    [
        ("usual", np.float64, len(TABLE_ROWS)),
        *((name, np.float32, FEATURES) for name in ("lowest", "highest", "centre", "scale")),
        ("change", packed_dtype(FEATURES, _MEMBERS * _MEMBER_WIDTH, ANCHOR_COUNT)),
        ("change_unit_mgdl", np.float32, ANCHOR_COUNT),
        # It reads the features and the changes, and gives the reach downwards and then upwards.
        ("reach", packed_dtype(FEATURES + ANCHOR_COUNT, _REACH_WIDTH, 2 * ANCHOR_COUNT)),
        ("reach_unit_mgdl", np.float32, 2 * ANCHOR_COUNT),
    ]
)


def fit_light(
    record: pd.DataFrame, rows: IntArray, changes_mgdl: FloatArray, seed: int
) -> np.ndarray:
    """A MODEL, from the `changes_mgdl` that followed `rows` at the ANCHORS."""
    model, table = np.zeros((), MODEL), table_of_history(record)
    generator = np.random.default_rng(abs(seed))
    model["usual"] = np.nan_to_num(pd.DataFrame(table.T).mean())
    inputs = _scaled(model, features_along(new_memories([model["usual"]]), table)[rows])
    weighted = np.repeat(np.arange(len(rows)), np.where(_is_rare(record)[rows], _RARE_WEIGHT, 1))

    unit_mgdl = model["change_unit_mgdl"] = np.maximum(np.nanstd(changes_mgdl, axis=0), 1.0)
    network, unseen = _fit_members(inputs, changes_mgdl / unit_mgdl, weighted, generator)
    model["change"] = packed(network)

    errors_mgdl = changes_mgdl - unseen * unit_mgdl
    misses_mgdl = np.hstack([-errors_mgdl, errors_mgdl])
    network, model["reach_unit_mgdl"] = _fit_reach(
        np.hstack([inputs, unseen]), misses_mgdl, weighted, generator
    )
    model["reach"] = packed(network)
    return model


def checked(stored: np.ndarray) -> np.ndarray:
    """Compiled code trusts the layout, and this may come from a file."""
    if (stored.dtype, stored.shape) != (MODEL, ()):
        raise ValueError("its networks are not whole")
    return stored


def _is_rare(record: pd.DataFrame) -> np.ndarray:
    pulse_bpm = record["heart_rate_bpm"]
    is_active = (pulse_bpm > pulse_bpm.mean() + _ACTIVE_EXCESS_BPM) | (record["exercise_min"] > 0)
    return np.asarray(is_active | (record["carbs_g"] > 0))


def _scaled(model: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Sets the model's scaling. What never varied in training is ignored."""
    model["lowest"], model["highest"] = features.min(axis=0), features.max(axis=0)
    model["centre"], spread = features.mean(axis=0), features.std(axis=0)
    model["scale"] = (model["highest"] - model["lowest"] > 1e-6) / np.maximum(spread, 1e-9)
    sds = (features - model["centre"]) * model["scale"]
    return np.asarray(sds / np.sqrt(1 + (sds / SOFT_LIMIT_SDS) ** 2))


def _fit_members(
    inputs: np.ndarray, targets: FloatArray, rows: IntArray, generator: np.random.Generator
) -> tuple[Network, np.ndarray]:
    """Each leaves out a third of the time. Gives their mean, and what each forecast there."""
    left_out_by = np.arange(len(inputs)) * _BLOCKS // len(inputs) % _MEMBERS
    members, unseen = [], np.empty(targets.shape, np.float32)
    for member in range(_MEMBERS):
        is_out = left_out_by == member
        batches = draw_batches(rows[~is_out[rows]], _TRAINING_STEPS, generator)
        members.append(fit_network(inputs, targets, batches, _huber, _MEMBER_WIDTH, generator))
        unseen[is_out] = members[-1].outputs(inputs[is_out])
    return Network.averaged(members), unseen


def _fit_reach(
    inputs: np.ndarray, misses_mgdl: FloatArray, rows: IntArray, generator: np.random.Generator
) -> tuple[Network, FloatArray]:
    """Quantile regression (Koenker 1978) of how far readings fall beyond the forecast."""
    unit_mgdl = np.maximum(np.sqrt(np.nanmean(misses_mgdl**2, axis=0)), 1e-3)
    misses = misses_mgdl / unit_mgdl
    # Learned as a departure from the one reach that suits all rows, to which decay pulls it.
    overall = np.nanquantile(misses, 1 - TAIL_SHARE, axis=0)
    batches = draw_batches(rows, _TRAINING_STEPS, generator)
    network = fit_network(inputs, misses - overall, batches, _pinball, _REACH_WIDTH, generator)
    network.second[-1] += overall
    return network, unit_mgdl


def _huber(errors: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.maximum(errors, -_HUBER), _HUBER))


def _pinball(errors: np.ndarray) -> np.ndarray:
    return np.asarray((errors > 0) - np.float32(1 - TAIL_SHARE))
