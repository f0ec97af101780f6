"""The windows and targets that every network is trained on."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.units import MINUTES_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.errors import InputError
from glucoloop.learning.history import signals_of_history
from glucoloop.learning.keras_training import Split, split_in_time
from glucoloop.learning.windows import Windows, bridge_gaps, past_windows
from glucoloop.predictors.latest_reading import BASAL_DELAY_STEPS, future_changes_mgdl

Input = Literal["cgm", "carbs", "bolus", "basal", "heart_rate", "steps", "clock"]
INPUTS: tuple[Input, ...] = get_args(Input)
# The input that each channel comes from, in the order of `channels`.
SOURCES = (
    *["cgm"] * 3,
    *["carbs"] * 3,
    *["bolus"] * 3,
    "basal",
    "heart_rate",
    "steps",
    "clock",
    "clock",
)
SIGNALS = (
    *("cgm_mgdl", "carbs_g", "last_bolus_u", "last_basal_u"),
    *("heart_rate_bpm", "last_steps", "minute_of_day"),
)
# A window of 30 minutes cannot see a meal or a bolus that is still acting, so sums carry them in.
ON_BOARD_STEPS = 4 * STEPS_PER_HOUR
_AGE = np.arange(ON_BOARD_STEPS + 1)[::-1]
_ON_BOARD = np.column_stack([np.exp(-((_AGE / 8) ** 2)), np.exp(-((_AGE / 24) ** 2))])
_FEWEST_WINDOWS = 100
_MOST_VALIDATION_WINDOWS = 1024
_MOST_SPREADS = 8.0


def channels(windows: Windows, steps: int) -> FloatArray:
    """(window, step, channel), from windows of `ON_BOARD_STEPS` more steps. NaN is unknown."""
    cgm_mgdl = bridge_gaps(windows["cgm_mgdl"][:, -steps - 1 :])
    columns = [cgm_mgdl[:, 1:], np.diff(cgm_mgdl), np.isnan(windows["cgm_mgdl"][:, -steps:])]
    for name in ("carbs_g", "last_bolus_u"):
        before = sliding_window_view(np.nan_to_num(windows[name]), len(_AGE), axis=1)
        on_board = before @ _ON_BOARD
        columns += [windows[name][:, -steps:], on_board[..., 0], on_board[..., 1]]
    columns.append(windows["last_basal_u"][:, -steps - BASAL_DELAY_STEPS : -BASAL_DELAY_STEPS])
    columns += [windows[name][:, -steps:] for name in ("heart_rate_bpm", "last_steps")]
    day_angle = 2 * np.pi * windows["minute_of_day"][:, -steps:] / MINUTES_PER_DAY
    return np.stack([*columns, np.sin(day_angle), np.cos(day_angle)], axis=-1)


class Examples(NamedTuple):
    channels: np.ndarray
    changes_mgdl: FloatArray  # NaN where there was no reading
    split: Split

    @classmethod
    def of(cls, histories: Sequence[pd.DataFrame], steps: int, steps_ahead: int) -> Self:
        """The end of each person's record validates."""
        inputs, targets, training, validation, offset = [], [], [], [], 0
        for history in histories:
            signals = signals_of_history(history)
            changes_mgdl = future_changes_mgdl(signals["cgm_mgdl"], np.arange(steps_ahead) + 1)
            rows = np.flatnonzero(~np.isnan(changes_mgdl).all(axis=1))
            if len(rows) < _FEWEST_WINDOWS + steps + steps_ahead:
                continue
            windows = past_windows(signals, SIGNALS, steps + ON_BOARD_STEPS)
            for block in np.array_split(rows, len(rows) // 4096 + 1):
                own = {name: each[block] for name, each in windows.items()}
                inputs.append(channels(own, steps).astype(np.float32))
            targets.append(changes_mgdl[rows])
            split = split_in_time(offset + np.arange(len(rows)), steps + steps_ahead)
            training.append(split.training)
            validation.append(split.validation)
            offset += len(rows)
        if not inputs:
            raise InputError(
                f"a network needs {_FEWEST_WINDOWS + steps + steps_ahead} CGM readings that are "
                "followed by another; give a longer record"
            )
        held_out = np.concatenate(validation)
        thinned = held_out[:: -(-len(held_out) // _MOST_VALIDATION_WINDOWS)]
        split = Split(np.concatenate(training), thinned)
        return cls(np.concatenate(inputs), np.concatenate(targets), split)


class Scaler(NamedTuple):
    centre: FloatArray
    gain: FloatArray  # 0 for a channel that is not chosen, or never varied
    unit_mgdl: FloatArray  # of each step's target

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        """From the training rows alone."""
        latest = pd.DataFrame(examples.channels[examples.split.training, -1], dtype=np.float64)
        spread = latest.std().fillna(0).to_numpy()
        unit_mgdl = pd.DataFrame(examples.changes_mgdl[examples.split.training]).std()
        if unit_mgdl.isna().any():
            raise InputError("the record has no readings that lie as far apart as the horizon")
        return cls(
            latest.mean().fillna(0).to_numpy(),
            np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-6),
            unit_mgdl.clip(lower=1).to_numpy(),
        )

    def scaled(self, channels: np.ndarray) -> np.ndarray:
        """What is unknown takes the training mean."""
        standard = ((channels - self.centre) * self.gain).clip(-_MOST_SPREADS, _MOST_SPREADS)
        return np.asarray(np.nan_to_num(standard), np.float32)
