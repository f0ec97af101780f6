"""The tables of docs/adaptive-mpc.md: the ablation, a wrong prescription and new patients."""

import tempfile
from pathlib import Path

import pandas as pd
from controllers import RUN_IN, print_table

import glucoloop

ABLATION = glucoloop.load_trial(Path(__file__).parents[1] / "examples" / "ablation.toml")
METRICS = {"tir_pct": 1, "below_70_pct": 2, "gri": 1, "rescue_g_per_day": 1}
# Each part is measured against the arm that lacks it alone.
STEPS = {
    "Habits": ("observer only", "observer without habits"),
    "Forecast": ("plus forecast", "observer only"),
    "Normality": ("plus normality", "plus forecast"),
    "Forecast and normality": ("plus normality", "observer only"),
}


def summary_of(trial: glucoloop.Trial) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        return glucoloop.run_trial(trial.updated(traces=False), out, workers=1).summary


def print_ablation(scenario: str) -> None:
    summary = summary_of(ABLATION.updated(scenario=scenario))
    print(f"\n| `{scenario}` | In range % | Below 70 % | GRI | Rescue g/day |\n|---{'|--:' * 4}|")
    means = summary[summary["arm"] == "observer only"][list(METRICS)].mean()
    print("| Observer only |", " | ".join(f"{means[m]:.{d}f}" for m, d in METRICS.items()), "|")
    for part, (arm, reference) in STEPS.items():
        rows = glucoloop.paired_differences(summary, reference, list(METRICS))
        cells = [
            f"{row.difference:+z.2f} [{row.ci_low:+z.2f}, {row.ci_high:+z.2f}]"
            for row in rows[rows["arm"] == arm].itertuples()
        ]
        print(f"| {part} |", " | ".join(cells), "|")


def print_forecast_errors() -> None:
    """An hour ahead in the closed loop, against true glucose, where nothing is eaten between."""
    trial = ABLATION.updated(scenario="montaser-normal", replicates=1, arms=[ABLATION.arms[2]])
    with tempfile.TemporaryDirectory() as out:
        traces = glucoloop.run_trial(trial, out, workers=1).traces()
    later = traces.assign(eaten_g=traces["true_carbs_g"].cumsum()).groupby("patient").shift(-12)
    is_scored = later["eaten_g"].eq(traces["true_carbs_g"].cumsum())
    names = ["cgm_mgdl", "observer_forecast_mgdl", "learned_forecast_mgdl", "forecast_mgdl"]
    errors_mgdl = traces[names].sub(later["true_glucose_mgdl"], axis=0)[is_scored].dropna()
    print("\nRMSE:", (errors_mgdl.pow(2).mean() ** 0.5).round(1).to_dict())


def main() -> None:
    for scenario in ("montaser-normal", "montaser-abnormal"):
        print_ablation(scenario)
    print_forecast_errors()
    full = glucoloop.Arm(controller="adaptive-mpc", predictor="seasonal", run_in=RUN_IN)
    wrong = [full.updated(name=str(each), prescription_scale=each) for each in (0.7, 1.3)]
    summary = pd.concat(
        summary_of(ABLATION.updated(scenario=name, replicates=3, arms=wrong)).assign(scenario=name)
        for name in ("montaser-normal", "montaser-abnormal", "unannounced")
    )
    print()
    print_table(summary.rename(columns={"arm": "scale"}), ["scenario", "scale"])

    others = [glucoloop.Arm(controller=name) for name in ("basal-bolus", "zone-mpc")]
    unseen = ABLATION.updated(
        patients={"sample": 20}, replicates=1, arms=[*others, full.updated(run_in={"days": 30})]
    )
    summary = pd.concat(
        summary_of(unseen.updated(scenario=name)).assign(scenario=name)
        for name in ("montaser-abnormal", "free-living", "free-living-unannounced")
    )
    print()
    print_table(summary, ["scenario", "arm"])


if __name__ == "__main__":
    main()
