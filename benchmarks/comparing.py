"""What the benchmarks of controllers share: unseen people, the tuned arms, and a table's cells."""

import tempfile
from collections.abc import Sequence
from typing import Any

import pandas as pd

import glucoloop
from glucoloop import Arm
from glucoloop.studies.scorecard.arms import TUNED_FILE
from glucoloop.trials.loading import find_plugins

SEED = 53  # of the people and their days; no tuning or design saw it
TUNING_SEED = 900_000_011
UVA, HOVORKA = "uva-padova", "hovorka"
PHYSIOLOGIES = {UVA: "UVA/Padova", HOVORKA: "Hovorka"}
DIGITS = {"tir_pct": 1, "below_70_pct": 2, "gri": 1, "rescue_g_per_day": 1}
HEADINGS = ["In range, %", "Below 70, %", "GRI", "Rescue, g/day"]
TUNED = {each.label: each for each in glucoloop.load_trial(TUNED_FILE).arms}
ADAPTIVE = Arm("adaptive-mpc", name="`adaptive-mpc` with `default`", predictor="default")


def people(count: int = 40, model: str = UVA, group: str = "adults") -> dict[str, Any]:
    return {"sample": count, "seed": SEED, "model": model, "group": group}


def results_of(arms: Sequence[Arm], scenario: Any, **settings: Any) -> glucoloop.Results:
    usual = {"seed": SEED, "days": 14, "patients": people(), "traces": False}
    trial = glucoloop.Trial(arms=list(arms), scenario=scenario, **usual | settings)
    return glucoloop.run_trial(trial, workers=1)


def retuned(arm: Arm, scenario: str, model: str = UVA) -> Arm:
    """`arm` after a search of its controller's ranges for this scenario and physiology alone."""
    ranges = dict(find_plugins(arm, []).controller.ranges)
    who = {"sample": 20, "seed": TUNING_SEED, "model": model}
    trial = glucoloop.Trial(
        days=7,
        patients=people(1, model),
        scenario=scenario,
        arms=[arm.updated(tune=ranges)],
        tuning={"patients": who, "budget": 161},
    )
    with tempfile.TemporaryDirectory() as out:
        return arm.updated(options=glucoloop.tune(trial, out, workers=1).trial.arms[0].options)


def means(summary: pd.DataFrame, arm: str) -> list[str]:
    own = summary[summary["arm"] == arm]
    return [f"{own[name].mean():.{digits}f}" for name, digits in DIGITS.items()]


def cell(summary: pd.DataFrame, arm: str) -> str:
    return " / ".join(means(summary, arm))


def differences(summary: pd.DataFrame, arm: str, reference: str) -> dict[str, str]:
    """By metric, with the 95% interval where there is one."""
    pair = summary[summary["arm"].isin([arm, reference])]
    table = glucoloop.paired_differences(pair, reference, list(DIGITS)).set_index("metric")
    texts = {}
    for name, digits in DIGITS.items():
        ends = table.loc[name, ["difference", "ci_low", "ci_high"]].dropna()
        mean, *interval = (f"{each:+z.{digits}f}" for each in ends)
        texts[name] = f"{mean} [{', '.join(interval)}]" if interval else mean
    return texts
