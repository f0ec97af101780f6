"""The tables of docs/faults.md, from the trial in examples/faults.toml."""

import tempfile
from pathlib import Path

import pandas as pd
from controllers import print_table

import glucoloop
from glucoloop.scenarios import Scenario, preset

TRIAL = glucoloop.load_trial(Path(__file__).parents[1] / "examples" / "faults.toml")


def summary_of(scenario: Scenario) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        return glucoloop.run_trial(TRIAL.updated(scenario=scenario), out, workers=1).summary


def main() -> None:
    faulty, sound = TRIAL.scenario, preset("free-living")
    summaries = {"free-living": summary_of(sound), "faults": summary_of(faulty)}
    both = pd.concat(summaries, names=["scenario"]).reset_index("scenario")
    print_table(both, ["scenario", "arm"])

    alone = {key: sound.updated(faults={key: value}) for key, value in faulty.faults}
    alone["missed_boluses"] = sound.updated(missed_boluses=faulty.missed_boluses)
    shown = ["tir_pct", "below_70_pct", "rescue_g_per_day"]
    reference = summaries["free-living"].groupby("arm", sort=False)[shown].mean()
    print("\n| Alone |", " | ".join(f"`{arm}`" for arm in reference.index), "|")
    print("|---" + "|--:" * len(reference) + "|")
    for name, scenario in alone.items():
        change = summary_of(scenario).groupby("arm", sort=False)[shown].mean() - reference
        cells = (f"{tir:+z.1f} / {low:+z.2f} / {g:+z.1f}" for tir, low, g in change.to_numpy())
        print(f"| `{name}` |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
