"""What trials found, and the same figure computed from virtual people."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from glucoloop.analysis.paired import mean_interval

CONTROL, SUSPEND = "usual-care", "predictive-suspend"
LOOPS = ("loop", "oref", "zone-mpc")
CALIBRATED = "Calibrated: the control arm of DCLP3"
SOURCES = (
    "DCLP3: Brown 2019, and the FDA's summary DEN190034. Loop: Lum 2021. CREATE: Burnside 2022. "
    "iLet: Russell 2022. PROLOG: Forlenza 2018. Hypo-METRICS: doi:10.2337/dc23-2332. Pancreas4ALL: "
    "2023. CLOSE IT: 2026, second-hand. AZT1D: Khamesian 2025. DCLP3's CV is unconfirmed."
)

Arms = Callable[[str], pd.DataFrame]  # an arm's outcomes, indexed by patient


class Estimate(NamedTuple):
    value: float
    ci_low: float = math.nan
    ci_high: float = math.nan


class Claim(NamedTuple):
    topic: str
    outcome: str
    published: str
    low: float  # between these two, an estimate agrees with it
    high: float
    estimate: Callable[[Arms], Estimate]
    decimals: int = 1


def unannounced(arm: str) -> str:
    return f"{arm}, unannounced"


def _of(values: pd.Series) -> Estimate:
    known = values.dropna()
    return Estimate(known.mean(), *mean_interval(known.to_numpy(float))[:2])


def _mean(arm: str, column: str, arms: Arms) -> Estimate:
    return _of(arms(arm)[column])


def _statistic(name: str, arm: str, column: str, arms: Arms) -> Estimate:
    return Estimate(arms(arm)[column].agg(name))


def _change(arm: str, reference: str, column: str, arms: Arms) -> Estimate:
    return _of(arms(arm)[column] - arms(reference)[column])


def _share_of_lows_pct(arms: Arms) -> Estimate:
    usual_pct = arms(CONTROL)["below_70_pct"].mean()
    return Estimate(*(100 * e / usual_pct for e in _change(SUSPEND, CONTROL, "below_70_pct", arms)))


def _night_beyond_day(arm: str, arms: Arms) -> Estimate:
    gains = arms(arm) - arms(CONTROL)
    return _of(gains["night_tir_pct"] - gains["day_tir_pct"])


def _calibrated() -> list[Claim]:
    claim, mean = partial(Claim, CALIBRATED), partial(partial, _mean, CONTROL)
    spread = partial(_statistic, "std", CONTROL, "tir_pct")
    return [
        claim("In range, %", "59", 55, 63, mean("tir_pct")),
        claim("Its SD between people", "14", 10, 18, spread),
        claim("Below 70, %", "2.25", 1.3, 3.6, mean("below_70_pct"), 2),
        claim("Mean, mg/dL", "170", 160, 180, mean("mean_mgdl"), 0),
    ]


def _closing_the_loop() -> list[Claim]:
    claim = partial(Claim, "Closing the loop: change from usual care")
    gains = "6 (Loop), 11 (DCLP3, iLet), 14 (CREATE)"
    return [
        *(
            claim(f"In range, points: {a}", gains, 6, 14, partial(_change, a, CONTROL, "tir_pct"))
            for a in LOOPS
        ),
        *(
            claim(
                f"Gain by night less gain by day: {arm}",
                "most is by night",
                *(0, math.inf, partial(_night_beyond_day, arm)),
            )
            for arm in LOOPS
        ),
    ]


def _suspending() -> list[Claim]:
    claim = partial(Claim, "Predictive suspend: change from usual care")
    mean_change = partial(_change, SUSPEND, CONTROL, "mean_mgdl")
    return [
        claim("Time below 70, % of it", "-31 (PROLOG)", -39, -23, _share_of_lows_pct, 0),
        claim("Mean, mg/dL", "0 (PROLOG)", -3, 3, mean_change),
    ]


def _dropping_announcements() -> list[Claim]:
    return [
        Claim(
            "Dropping meal announcements",
            f"In range, points: {arm}",
            "-2.2 (CLOSE IT), -2.3 (Pancreas4ALL)",
            *(-6.2, 1.7, partial(_change, unannounced(arm), arm, "tir_pct")),
        )
        for arm in LOOPS
    ]


def _under(arm: str) -> list[Claim]:
    claim = partial(Claim, f"Life under {arm}")
    mean, median = partial(partial, _mean, arm), partial(partial, _statistic, "median", arm)
    lows, level2_lows = median("lows_per_week"), median("level2_lows_per_week")
    return [
        claim("Below 70, %", "1.6 (DCLP3), 2.8 (Loop)", 1.3, 4.6, mean("below_70_pct"), 2),
        claim("Lows a week, median", "6.5 (Hypo-METRICS)", 3.8, 10.4, lows),
        claim("Those below 54, median", "1.2 (Hypo-METRICS)", 0.4, 2.5, level2_lows),
        claim("CV, %", "34 (DCLP3)", 31, 37, mean("cv_pct")),
        claim("Mean by night, mg/dL", "150 (DCLP3)", 140, 160, mean("night_mean_mgdl"), 0),
        claim("Mean by day, mg/dL", "158 (DCLP3)", 148, 168, mean("day_mean_mgdl"), 0),
        claim("Last-value RMSE, 30 min", "23 (AZT1D)", 21, 25, mean("last_value_rmse_30_mgdl")),
        claim("Last-value RMSE, 60 min", "36 (AZT1D)", 32, 40, mean("last_value_rmse_60_mgdl")),
    ]


def _usual_care() -> list[Claim]:
    claim, mean = partial(Claim, f"Life under {CONTROL}"), partial(partial, _mean, CONTROL)
    return [
        claim("Below 54, %", "0.35 (DCLP3)", 0.2, 0.9, mean("below_54_pct"), 2),
        claim("CV, %", "36 (DCLP3)", 32, 40, mean("cv_pct")),
        claim("Mean by night, mg/dL", "170 (DCLP3)", 160, 180, mean("night_mean_mgdl"), 0),
        claim("Mean by day, mg/dL", "170 (DCLP3)", 160, 180, mean("day_mean_mgdl"), 0),
    ]


CLAIMS = (
    *_calibrated(),
    *_closing_the_loop(),
    *_suspending(),
    *_dropping_announcements(),
    *_usual_care(),
    *(claim for arm in LOOPS for claim in _under(arm)),
)


def compare(people: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim and physiology. `people` has a row for each physiology, arm and run."""
    rows = []
    for physiology, own in people.groupby("physiology", sort=False):
        arms = partial(_arm, own)
        for claim in CLAIMS:
            ours = claim.estimate(arms)
            verdict = "too low" if ours.value < claim.low else "too high"
            verdict = "agrees" if claim.low <= ours.value <= claim.high else verdict
            told = {name: value for name, value in claim._asdict().items() if name != "estimate"}
            rows.append(
                {**told, "physiology": physiology, **ours._asdict()}
                | {"verdict": "not run" if math.isnan(ours.value) else verdict}
            )
    return pd.DataFrame(rows)


def _arm(people: pd.DataFrame, name: str) -> pd.DataFrame:
    return people[people["arm"] == name].set_index("patient").select_dtypes("number")
