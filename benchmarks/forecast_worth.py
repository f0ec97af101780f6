"""What a forecast does for the small MPC, from examples/small_mpc.toml."""

from pathlib import Path

import pandas as pd
from markdown_table import print_table

import glucoloop

TRIAL = glucoloop.load_trial(Path(__file__).parents[1] / "examples/small_mpc.toml")
SHOWN = {"tir_pct": ".1f", "below_70_pct": ".2f", "gri": ".1f", "rescue_g_per_day": ".1f"}


def label(run: pd.Series) -> str:
    if run["oracle"]:
        return f"MPC, oracle {run['predictor_options.error_mgdl']:.0f} mg/dL off"
    return f"`{run['arm']}`" if pd.isna(run["predictor"]) else f"MPC, `{run['predictor']}`"


def main() -> None:
    summary = glucoloop.run_trial(TRIAL.updated(traces=False), workers=1).summary
    rows = (
        [label(own.iloc[0]), *(format(own[name].mean(), form) for name, form in SHOWN.items())]
        for _, own in summary.groupby("arm", sort=False)
    )
    print_table(["Arm", "In range, %", "Below 70, %", "GRI", "Rescue, g/day"], rows)


if __name__ == "__main__":
    main()
