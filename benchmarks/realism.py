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
    "`free-living`": ("free-living", "basal-bolus"),
    "`faults`": ("faults", "basal-bolus"),
    "`faults`, `zone-mpc`": ("faults", "zone-mpc"),
}
DAYS = 60
METRICS = {
    "Mean, mg/dL": "mean_mgdl",
    "CV %": "cv_pct",
    "Below 70 %": "below_70_pct",
    "In range %": "tir_pct",
}


def worn(signal: pd.Series) -> pd.Series:
    """From the first value to the last: a person's streams cover different periods."""
    return signal.loc[signal.first_valid_index() : signal.last_valid_index()]


def by_quarter_hour(person: pd.DataFrame) -> pd.Series:
    """Steps at the resolution of T1D-UOM."""
    return person.groupby(person["time"].dt.floor("15min"))["steps"].sum(min_count=3).dropna()


def glucose_figures(person: pd.DataFrame) -> dict[str, float]:
    metrics, cgm = glucoloop.metrics(person).iloc[0], worn(person["cgm_mgdl"])
    figures = {label: metrics[column] for label, column in METRICS.items()}
    figures["Autocorrelation x 100, 120 min"] = 100 * cgm.autocorr(24)
    figures["Last-value RMSE, 60 min"] = np.sqrt((cgm.diff(12) ** 2).mean())
    if person["cgm_interval_min"].median() == 5:
        figures["Readings missing %"] = 100 * cgm.isna().mean()
    return figures


def watch_figures(person: pd.DataFrame) -> dict[str, float]:
    if person["steps"].isna().all():
        return {}
    pulse, steps = worn(person["heart_rate_bpm"]), by_quarter_hour(person)
    return {
        **{f"Pulse, percentile {rank}": pulse.quantile(rank / 100) for rank in (50, 99)},
        "Steps a day, thousands": 96 * steps.mean() / 1000,
    }


def synthetic(scenario: str, controller: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "data.parquet")
        options = {"patients": "adults", "days": DAYS, "controller": controller, "workers": 1}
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
    records = {"Real, held out": real[real["patient"].isin(HELD_OUT)]}
    records |= {name: synthetic(*how) for name, how in SYNTHETIC.items()}
    tables = {
        name: pd.DataFrame([glucose_figures(p) | watch_figures(p) for _, p in r.groupby("patient")])
        for name, r in records.items()
    }
    print("| |", " | ".join(tables), "|\n|---" + "|--:" * len(tables) + "|")
    for row in tables["`faults`"]:
        cells = (cell(table[row]) if row in table else "" for table in tables.values())
        print(f"| {row} |", " | ".join(cells), "|")
    if sys.argv[3:]:
        plot(
            {"Real, held out": records["Real, held out"], "faults": records["`faults`"]},
            sys.argv[3],
        )


if __name__ == "__main__":
    main()
