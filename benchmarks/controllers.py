"""The tables of docs/results.md: every built-in controller, by scenario and age group."""

import tempfile

import pandas as pd

import glucoloop

SEEDS = (11, 12, 13)  # tuning saw 1 to 3, and 100 and up
SCENARIOS = ("montaser-normal", "montaser-abnormal", "unannounced")
ARMS = [glucoloop.Arm(controller=name) for name in ("basal-bolus", "pid", "zone-mpc")]
RUN_IN = {"scenario": "montaser-train"}
ARMS.append(glucoloop.Arm(controller="adaptive-mpc", predictor="seasonal", run_in=RUN_IN))
COLUMNS = {
    "In range %": ("tir_pct", "mean", 1),
    "Below 70 %": ("below_70_pct", "mean", 2),
    "Below 54 %": ("below_54_pct", "mean", 2),
    "GRI": ("gri", "mean", 1),
    "Rescue g/day": ("rescue_g_per_day", "mean", 1),
    "Lowest": ("min_mgdl", "min", 0),
    "Highest": ("max_mgdl", "max", 0),
    "Runs flagged": ("life_threatening", "sum", 0),
}


def summary_of(scenario: str, seed: int) -> pd.DataFrame:
    trial = glucoloop.Trial(seed=seed, patients="all", scenario=scenario, traces=False, arms=ARMS)
    with tempfile.TemporaryDirectory() as out:
        return glucoloop.run_trial(trial, out, workers=1).summary.assign(scenario=scenario)


def print_table(summary: pd.DataFrame, keys: list[str]) -> None:
    print("|", " | ".join([*map(str.capitalize, keys), *COLUMNS]), "|")
    print("|---" * len(keys) + "|--:" * len(COLUMNS) + "|")
    for names, rows in summary.groupby(keys, sort=False):
        cells = [f"{rows[name].agg(how):.{digits}f}" for name, how, digits in COLUMNS.values()]
        print("|", " | ".join([*(f"`{name}`" for name in names), *cells]), "|")


def main() -> None:
    summary = pd.concat(summary_of(scenario, seed) for scenario in SCENARIOS for seed in SEEDS)
    for group, heading in (("adult", "Adults"), ("adol", "Adolescents"), ("child", "Children")):
        print(f"\n## {heading}\n")
        print_table(summary[summary["patient"].str.startswith(group)], ["scenario", "arm"])


if __name__ == "__main__":
    main()
