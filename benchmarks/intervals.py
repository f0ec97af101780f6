"""The table of docs/metrics.md: how often the paired interval holds the truth. intervals.py [SEED]

A large trial stands for the population, and small trials are drawn from its patients. The method
was chosen with seed 100, and is reported with the default.
"""

import itertools
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import glucoloop
from glucoloop.analysis.paired import mean_interval

CONTROLLERS = ("basal-bolus", "pid", "zone-mpc")
POPULATIONS = (  # scenario, group and days
    ("montaser-normal", "adults", 14),
    ("montaser-abnormal", "adults", 14),
    ("montaser-abnormal", "adults", 3),
    ("free-living", "all", 14),
)
METRICS = ("tir_pct", "below_70_pct", "below_54_pct")
PATIENTS = (10, 100)
POPULATION, DRAWS = 200, 2000


def summary_of(scenario: str, group: str, days: int, seed: int) -> pd.DataFrame:
    trial = glucoloop.Trial(
        seed=seed,
        days=days,
        replicates=3,
        patients={"sample": POPULATION, "group": group, "seed": seed},
        scenario=scenario,
        traces=False,
        arms=[glucoloop.Arm(controller=name) for name in CONTROLLERS],
    )
    return glucoloop.run_trial(trial, workers=1).summary


def true_differences(summary: pd.DataFrame, metric: str) -> Iterator[np.ndarray]:
    """For each pair of arms: with one replicate, and as each patient's mean of all three."""
    by_arm = summary.pivot_table(metric, ["patient", "replicate"], "arm")
    for first, second in itertools.combinations(CONTROLLERS, 2):
        differences = by_arm[second] - by_arm[first]
        yield differences.to_numpy()
        yield differences.groupby("patient").mean().to_numpy()


def scores(population: np.ndarray, patients: int, random: np.random.Generator) -> dict[str, float]:
    trials = random.choice(population, (DRAWS, patients))
    low, high, _ = np.transpose([mean_interval(each) for each in trials])
    is_given = ~np.isnan(low)
    low, high, truth = low[is_given], high[is_given], population.mean()
    student = stats.ttest_1samp(trials[is_given], 0, axis=1).confidence_interval()
    return {
        "student": 100 * np.mean((student.low <= truth) & (truth <= student.high)),
        "ours": 100 * np.mean((low <= truth) & (truth <= high)),
        "width": np.median((high - low) / (student.high - student.low)),
        "absent": 100 * np.mean(~is_given),
    }


def main(seed: int = 11) -> None:
    summaries = [summary_of(*each, seed) for each in POPULATIONS]
    random = np.random.default_rng(seed)
    print("| Outcome | Patients | Student's, % | Ours, % | Times as wide | No interval, % |")
    print("|---" + "|--:" * 5 + "|")
    for metric, patients in itertools.product(METRICS, PATIENTS):
        cases = pd.DataFrame(
            scores(population, patients, random)
            for summary in summaries
            for population in true_differences(summary, metric)
            if population.any()  # with no low in either arm there is nothing to estimate
        )
        cells = [f"{cases[n].mean():.1f} ({cases[n].min():.0f})" for n in ("student", "ours")]
        cells += [f"{cases['width'].median():.1f}", f"{cases['absent'].mean():.0f}"]
        print(f"| `{metric}` | {patients} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
