"""The first tables of docs/results.md: every built-in controller, at its defaults and tuned.

    python benchmarks/tuned.py FOLDER [CONTROLLER ...]

It tunes the controllers that are named, or all, and then prints all that FOLDER holds.
"""

import sys
from pathlib import Path

import pandas as pd
from controllers import print_table

import glucoloop

TRIAL = glucoloop.load_trial(Path(__file__).parents[1] / "examples" / "tuning.toml")
SCENARIOS = ("free-living", "free-living-unannounced")
TRIALS = {arm.label: TRIAL.updated(arms=[arm]) for arm in TRIAL.arms}
COMPARED = ("tir_pct", "below_70_pct", "gri", "rescue_g_per_day", "objective")
SLOW = "oref"
SLOW_SIZES = {
    "patients": TRIAL.patients | {"sample": 20},
    "tuning": {"budget": 33, "days": 5, "patients": {"sample": 8, "seed": 900_000_001}},
}


def trial_of(name: str) -> glucoloop.Trial:
    if name == SLOW:
        return TRIAL.updated(arms=[glucoloop.Arm(SLOW, tune=True)], **SLOW_SIZES)
    return TRIALS[name]


def show(summary: pd.DataFrame) -> None:
    print_table(summary, ["arm"])
    price = TRIAL.tuning.rescue_price
    summary = summary.assign(objective=summary["gri"] + price * summary["rescue_g_per_day"])
    tuned = summary[summary["arm"].str.endswith("tuned")]
    print(glucoloop.paired_differences(tuned, metrics=COMPARED).round(2).to_string(), "\n")


def main(folder: str, *names: str) -> None:
    for scenario in SCENARIOS:
        for name in names or [*TRIALS, SLOW]:
            glucoloop.tune(trial_of(name).updated(scenario=scenario), Path(folder, scenario, name))
    for scenario in SCENARIOS:
        print(f"\n### `{scenario}`\n")
        places = [Path(folder, scenario, name) for name in (*TRIALS, SLOW)]
        places = [each for each in places if (each / "tuned.toml").exists()]
        summary = pd.concat(glucoloop.Results(each / "results").summary for each in places)
        is_slow = summary["arm"].str.startswith(SLOW)
        if not is_slow.all():
            show(summary[~is_slow])
        if is_slow.any():
            show(summary[summary["patient"].isin(summary["patient"][is_slow])])
        for place in places:
            print(place.name, glucoloop.load_trial(place / "tuned.toml").arms[0].options)


if __name__ == "__main__":
    main(*sys.argv[1:])
