"""The first tables of docs/results.md: every built-in controller, at its defaults and tuned.

python benchmarks/tuned.py FOLDER [SCENARIO ...]
"""

import sys
from pathlib import Path

from controllers import print_table

import glucoloop

TRIAL = glucoloop.load_trial(Path(__file__).parents[1] / "examples" / "tuning.toml")
SCENARIOS = ("free-living", "free-living-unannounced", "montaser-abnormal")
COMPARED = ("tir_pct", "below_70_pct", "gri", "rescue_g_per_day", "objective")


def main(folder: str, *scenarios: str) -> None:
    for scenario in scenarios or SCENARIOS:
        tuning = glucoloop.tune(TRIAL.updated(scenario=scenario), Path(folder, scenario))
        summary = tuning.results.summary
        print(f"\n### `{scenario}`\n")
        print_table(summary, ["arm"])
        price = TRIAL.tuning.rescue_price
        summary = summary.assign(objective=summary["gri"] + price * summary["rescue_g_per_day"])
        tuned = summary[summary["arm"].str.endswith("tuned")]
        print(glucoloop.paired_differences(tuned, metrics=COMPARED).round(2).to_string())
        print(tuning.comparison.filter(regex="results|objective").round(1).to_string())
        for arm in tuning.trial.arms:
            print(arm.label, arm.options, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
