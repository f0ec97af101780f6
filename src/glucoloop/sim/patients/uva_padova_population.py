"""New UVA/Padova patients around the published ones: a smoothed bootstrap within each age group."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.scenarios.streams import trait_generator
from glucoloop.settings import SettingError
from glucoloop.sim.patients import balance
from glucoloop.sim.patients.patient import Draw, Patient, Row, from_row, published_rows
from glucoloop.sim.patients.prescription import PRESCRIPTION, prescribed

# The shares of a parameter's variance that come from the one patient whom a draw resembles,
# from the group's covariance, and from nowhere. Ten patients span only nine directions.
_FROM_RELATIVE, _FROM_GROUP, _INDEPENDENT = 0.6, 0.3, 0.1
_TIMES_BEYOND_PUBLISHED = 1.25
_SHARES = ("slowing_share", "recovery_share")  # varied as odds, which keeps them below 1
# The model ties these to others, by the liver's basal extraction of 60% of insulin.
_TIED = {
    "liver_degradation_per_min": ("liver_to_plasma_per_min", 1.5),
    "plasma_degradation_per_min": ("plasma_to_liver_per_min", 0.4),
}
_FOLLOWING = (*PRESCRIPTION, *_TIED, balance.INFUSION, balance.PRODUCTION_AT_ZERO, balance.UPTAKE)


def candidates(draws: Sequence[Draw], attempt: int) -> dict[Draw, Patient]:
    rows = {}
    for draw in draws:
        with suppress(SettingError):  # no rest is possible with these parameters
            rows[draw] = balance.balanced(_candidate(draw, attempt))
    treated = zip(rows, prescribed(list(rows.values())), strict=True)
    return {draw: from_row(row) for draw, row in treated if _is_near_published(row)}


def _candidate(draw: Draw, attempt: int) -> Row:
    constants, keys, mean, deviations = _population(draw.group)
    rng = trait_generator(draw.name, f"physiology {attempt}")
    relative = deviations[(draw.number - 1) % len(deviations)]
    mixture = (deviations * rng.standard_normal((len(deviations), 1))).sum(axis=0)
    logs = (
        mean
        + math.sqrt(_FROM_RELATIVE) * relative
        + math.sqrt(_FROM_GROUP / len(deviations)) * mixture
        + math.sqrt(_INDEPENDENT) * _spread(draw.group) * rng.standard_normal(len(keys))
    )
    row = constants | dict(zip(keys, map(math.exp, logs.tolist()), strict=True))
    row |= {key: row[key] / (1 + row[key]) for key in _SHARES}
    row |= {key: factor * row[source] for key, (source, factor) in _TIED.items()}
    return row | {"name": draw.name, "age_years": float(round(row["age_years"]))}


@cache
def _population(group: str) -> tuple[Row, list[str], FloatArray, FloatArray]:
    """What a group has in common, the keys that vary, their logs' mean, and the deviations."""
    rows = [
        {key: value for key, value in row.items() if key not in ("name", *_FOLLOWING)}
        | {key: row[key] / (1 - row[key]) for key in _SHARES}
        | {balance.PRODUCTION: balance.basal_production(row)}
        for row in published_rows().values()
        if row["group"] == group
    ]
    keys = [key for key in rows[0] if len({row[key] for row in rows}) > 1]
    logs = np.array([[math.log(row[key]) for key in keys] for row in rows])
    constants = {key: value for key, value in rows[0].items() if key not in keys}
    return constants, keys, logs.mean(axis=0), logs - logs.mean(axis=0)


@cache
def _spread(group: str) -> FloatArray:
    spread: FloatArray = _population(group)[-1].std(axis=0)
    return spread


def _is_near_published(row: Row) -> bool:
    return all(low <= row[key] <= high for key, low, high in _near_published())


@cache
def _near_published() -> list[tuple[str, float, float]]:
    return [
        (
            key,
            max(low / _TIMES_BEYOND_PUBLISHED, balance.limits()[key][0]),
            min(high * _TIMES_BEYOND_PUBLISHED, balance.limits()[key][1]),
        )
        for key, (low, high) in balance.published_ranges().items()
    ]
