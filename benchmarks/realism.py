"""The table and plot of docs/synthetic-and-real.md: realism.py AZT1D T1D_UOM [PLOT.png]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import glucoloop

# The generator was calibrated on the others: azt1d-10, -19, -24 and uom-2301, -2307, -2401.
HELD_OUT = ("azt1d-2", "azt1d-6", "azt1d-12", "uom-2306", "uom-2308")
SYNTHETIC = {
    "`montaser-normal`": ("montaser-normal", "basal-bolus"),
    "`free-living`": ("free-living", "basal-bolus"),
    "`faults`": ("faults", "basal-bolus"),
    "`faults`, `zone-mpc`": ("faults", "zone-mpc"),
}
METRICS = {
    "Mean, mg/dL": "mean_mgdl",
    "CV %": "cv_pct",
    "Below 54 %": "below_54_pct",
    "Below 70 %": "below_70_pct",
    "In range %": "tir_pct",
    "Above 180 %": "above_180_pct",
    "Above 250 %": "above_250_pct",
}


def worn(signal: pd.Series) -> pd.Series:
    """From the first value to the last: a person's streams cover different periods."""
    return signal.loc[signal.first_valid_index() : signal.last_valid_index()]


def gap_lengths_min(cgm: pd.Series) -> np.ndarray:
    edges = np.diff(np.concatenate([[0], cgm.isna().astype(int), [0]]))
    return 5 * (np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0))


def by_quarter_hour(person: pd.DataFrame) -> pd.Series:
    """Steps at the resolution of T1D-UOM."""
    return person.groupby(person["time"].dt.floor("15min"))["steps"].sum(min_count=3).dropna()


def glucose_figures(person: pd.DataFrame) -> dict[str, float]:
    metrics, cgm = glucoloop.metrics(person).iloc[0], worn(person["cgm_mgdl"])
    figures = {label: metrics[column] for label, column in METRICS.items()}
    figures["SD of rate over 15 min, mg/dL/min"] = cgm.diff(3).std() / 15
    for minutes in (30, 120, 360, 1440):
        figures[f"Autocorrelation x 100, {minutes} min"] = 100 * cgm.autocorr(minutes // 5)
    for minutes in (30, 60):
        figures[f"Last-value RMSE, {minutes} min"] = np.sqrt((cgm.diff(minutes // 5) ** 2).mean())
    if person["cgm_interval_min"].median() == 5:
        gaps_min, weeks = gap_lengths_min(cgm), len(cgm) / (7 * 288)
        figures["Gaps of up to 30 min, a week"] = (gaps_min <= 30).sum() / weeks
        figures["Longer gaps, a week"] = (gaps_min > 30).sum() / weeks
        figures["Readings missing %"] = 100 * cgm.isna().mean()
    return figures


def watch_figures(person: pd.DataFrame) -> dict[str, float]:
    if person["steps"].isna().all():
        return {}
    pulse, steps = worn(person["heart_rate_bpm"]), by_quarter_hour(person)
    return {
        **{f"Pulse, percentile {rank}": pulse.quantile(rank / 100) for rank in (5, 50, 95, 99)},
        "Pulse, SD": pulse.std(),
        "Pulse missing %": 100 * pulse.isna().mean(),
        "Pulse, correlation with steps x 100": 100 * pulse.corr(person["steps"].shift()),
        "Steps a day, thousands": 96 * steps.mean() / 1000,
        "Quarter-hours without steps %": 100 * (steps == 0).mean(),
        "Steps a minute, percentile 99": steps.quantile(0.99) / 15,
    }


def best_threshold_f1(record: pd.DataFrame, signal: str) -> float:
    """For exercise, with the threshold chosen on the very rows that it is scored on."""
    known = record.dropna(subset=signal)
    is_exercise = known["true_exercise_intensity"] > 0
    above = is_exercise.groupby(known[signal]).agg(["sum", "size"])[::-1].cumsum()
    return (2 * above["sum"] / (above["size"] + is_exercise.sum())).max()


def synthetic(scenario: str, controller: str, patients: str = "adults") -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "data.parquet")
        options = {"patients": patients, "days": 60, "controller": controller, "workers": 1}
        return pd.read_parquet(glucoloop.write_dataset(scenario, out, **options))


def cell(values: pd.Series) -> str:
    if values.isna().all():
        return ""
    digits = 0 if values.abs().median() >= 10 else 1
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*values.quantile([0.5, 0, 1]), d=digits)


def plot(records: dict[str, pd.DataFrame], path: str) -> None:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    lags = np.arange(0, 12 * 26, 3)
    for label, record in records.items():
        people = [person for _, person in record.groupby("patient")]
        cgm = record.groupby("patient")["cgm_mgdl"]
        histograms = {
            0: (record["cgm_mgdl"], np.arange(40, 401, 10)),
            1: (cgm.diff(3) / 15, np.arange(-4.1, 4.2, 0.2)),
            4: (record["heart_rate_bpm"], np.arange(45, 170, 4)),
            5: (pd.concat(map(by_quarter_hour, people)) / 15, np.arange(0, 180, 8)),
        }
        for index, (values, edges) in histograms.items():
            density, _ = np.histogram(values.dropna(), edges, density=True)
            axes[index].stairs(density, edges, label=label, linewidth=1.5)
        correlations = [np.mean([p["cgm_mgdl"].autocorr(lag) for p in people]) for lag in lags]
        axes[2].plot(lags / 12, correlations)
        axes[3].plot(record.groupby(record["time"].dt.hour)["cgm_mgdl"].mean())
    labels = (
        ("CGM, mg/dL", "Density"),
        ("Rate over 15 min, mg/dL/min", "Density"),
        ("Lag, h", "Autocorrelation of CGM"),
        ("Hour of the day", "Mean CGM, mg/dL"),
        ("Pulse, bpm", "Density"),
        ("Steps a minute, over 15 min", "Density"),
    )
    for each, (x, y) in zip(axes, labels, strict=True):
        each.set(xlabel=x, ylabel=y)
    for index in (1, 5):
        axes[index].set_yscale("log")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    real = pd.concat([glucoloop.read(folder) for folder in sys.argv[1:3]], ignore_index=True)
    # The import delays each quarter-hour's steps until their total was known.
    real["steps"] = real.groupby("patient")["steps"].shift(-2)
    is_held_out = real["patient"].isin(HELD_OUT)
    records = {"Real, held out": real[is_held_out], "Real, calibration": real[~is_held_out]}
    records |= {name: synthetic(*how) for name, how in SYNTHETIC.items()}
    tables = {
        name: pd.DataFrame([glucose_figures(p) | watch_figures(p) for _, p in r.groupby("patient")])
        for name, r in records.items()
    }
    print("| |", " | ".join(tables), "|\n|---" + "|--:" * len(tables) + "|")
    for row in tables["`faults`"]:
        cells = (cell(table[row]) if row in table else "" for table in tables.values())
        print(f"| {row} |", " | ".join(cells), "|")

    everyone = synthetic("free-living", "basal-bolus", "all")
    for signal in ("heart_rate_bpm", "steps"):
        own = everyone.groupby("patient").apply(best_threshold_f1, signal)
        print(
            f"Best F1 of a threshold on {signal}: {best_threshold_f1(everyone, signal):.2f} for "
            f"all; for each person, median {own.median():.2f} and at most {own.max():.2f}"
        )
    if sys.argv[3:]:
        plot(
            {"Real, held out": records["Real, held out"], "faults": records["`faults`"]},
            sys.argv[3],
        )


if __name__ == "__main__":
    main()
