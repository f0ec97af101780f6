"""A table or the plot of docs/adaptive-mpc.md, on people whom no tuning saw."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from comparing import (
    ADAPTIVE,
    PHYSIOLOGIES,
    cell,
    differences,
    people,
    results_of,
    retuned,
)
from markdown_table import print_table
from matplotlib.figure import Figure

import glucoloop
from glucoloop import Arm
from glucoloop.analysis.glycaemia import of_simulated_run
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.reports.page import plot_style

PICTURE = Path(__file__).parents[1] / "docs" / "forecast-error.png"
NO_PREDICTOR = Arm("adaptive-mpc", name="no predictor")
NO_NORMALITY = ADAPTIVE.updated(name="normality off", options={"use_normality": False})


def with_predictor(name: str, **options: float) -> Arm:
    label = " ".join([name, *map(str, options.values())])
    return Arm("adaptive-mpc", name=label, predictor=name, predictor_options=options)


def forecasts() -> None:
    rows = []
    for scenario, names in (
        ("free-living", ("default", "oracle")),
        ("montaser-abnormal", ("seasonal", "default")),
    ):
        best = retuned(NO_PREDICTOR, scenario).updated(name="none, retuned")
        arms = [NO_PREDICTOR.updated(name="none"), best, *map(with_predictor, names)]
        summary = results_of(arms, scenario).summary
        gri = summary.groupby("arm")["gri"].mean()
        for name in (each.label for each in arms):
            row = [f"`{scenario}`", f"`{name}`" if name in names else name, cell(summary, name)]
            if name not in names:
                rows.append([*row, "", ""])
                continue
            change = f"{gri[name] / gri[best.label] - 1:+.0%}"
            rows.append([*row, differences(summary, name, best.label)["gri"], change])
    header = ["Scenario", "Predictor", "In range / below 70 / GRI / rescue"]
    print_table([*header, "GRI, less the retuned arm's", "As a share"], rows, labels=2)


def error_and_gri(arm: Arm) -> tuple[float, float]:
    results = results_of([arm], "free-living", patients=people(20), traces=True)
    traces = results.traces(columns=["patient", "true_glucose_mgdl", "learned_forecast_mgdl"])
    later_mgdl = traces.groupby("patient")["true_glucose_mgdl"].shift(-STEPS_PER_HOUR)
    rmse_mgdl = (traces["learned_forecast_mgdl"] - later_mgdl).pow(2).mean() ** 0.5
    return rmse_mgdl, results.summary["gri"].mean()


def error() -> None:
    oracles = [with_predictor("oracle", error_mgdl=each) for each in (0, 10, 20, 30, 45)]
    curve = np.array(list(map(error_and_gri, oracles)))
    names = ("default", "seasonal", "arx", "last-value")
    points = {name: error_and_gri(with_predictor(name)) for name in names}
    none = results_of([NO_PREDICTOR], "free-living", patients=people(20)).summary["gri"].mean()
    with plot_style():
        axes = Figure(figsize=(6.5, 4), layout="constrained").subplots()
        axes.plot(*curve.T, "o-", color="#0072b2", label="oracle, with added error")
        axes.axhline(none, color="#6b7280", linestyle="--", label="no predictor")
        for (name, point), marker in zip(points.items(), "Ds^v", strict=True):
            axes.plot(*point, marker, color="#d55e00", label=name)
        axes.set(xlabel="RMSE an hour ahead, in the loop (mg/dL)", ylabel="GRI")
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.legend(loc="center left", frameon=True)
        axes.figure.savefig(PICTURE, dpi=100)
    print(f"![GRI against the forecast's error]({PICTURE.name})")


def normality() -> None:
    best = retuned(NO_NORMALITY, "routine-breaks").updated(name="retuned")
    results = results_of([ADAPTIVE, NO_NORMALITY, best], "routine-breaks", days=42, traces=True)
    columns = ["arm", "patient", "true_glucose_mgdl", "true_rescue_g", "true_routine_break"]
    traces = results.traces(columns=[*columns, "normality"])
    traces["kind"] = traces["true_routine_break"].astype(object).fillna("usual")

    def outcomes(rows: pd.DataFrame) -> pd.Series:
        glucose_mgdl, rescue_g = (rows[name].to_numpy() for name in columns[2:4])
        return pd.Series(of_simulated_run(glucose_mgdl, 0 * rescue_g, 0 * rescue_g, rescue_g))

    rows = []
    for kind, own in [("**All days**", traces), *traces.groupby("kind")]:
        summary = own.groupby(["arm", "patient"]).apply(outcomes).reset_index().assign(replicate=0)
        gri = summary.groupby("arm")["gri"].mean()
        shown = [f"{gri[each.label]:.1f}" for each in (ADAPTIVE, NO_NORMALITY, best)]
        abnormal = own.loc[own["arm"] == ADAPTIVE.label, "normality"].lt(0.2).mean()
        change = differences(summary, ADAPTIVE.label, NO_NORMALITY.label)
        rows.append(
            [kind, f"{100 * abnormal:.0f}", *shown, change["gri"], change["rescue_g_per_day"]]
        )
    header = ["Day", "Normality below 0.2, %", "GRI, on", "Off", "Off, retuned", "On less off"]
    print_table([*header, "Rescue g, on less off"], rows)


def fasting() -> None:
    sundays = [{"kind": "fast", "day": day, "duration_days": 1} for day in (7, 14)]
    arms, rows = [Arm("pid"), *map(with_predictor, ("default", "seasonal"))], []
    for scenario in ("montaser-normal", "unannounced"):
        results = results_of(arms, {"extends": scenario, "events": sundays}, traces=True)
        traces = results.traces(columns=["arm", "time", "true_glucose_mgdl", "true_rescue_g"])
        by_arm = traces[traces["time"].dt.day_of_week == 6].groupby("arm", sort=False)
        cells = [
            f"{own['true_rescue_g'].mean() * STEPS_PER_DAY:.1f} / "
            f"{100 * own['true_glucose_mgdl'].lt(70).mean():.2f}"
            for _, own in by_arm
        ]
        rows.append([f"`{scenario}`", *cells])
    print_table(["", "`pid`", "With `default`", "With `seasonal`"], rows)


def physiologies() -> None:
    search = glucoloop.load_trial(Path(__file__).parents[1] / "examples" / "tuning.toml")
    start = ADAPTIVE.updated(options=search.arms[-1].options)
    arms = [ADAPTIVE.updated(name="Both (the defaults)")]
    arms += [retuned(start, "real-life", m).updated(name=n) for m, n in PHYSIOLOGIES.items()]
    summaries = [
        results_of(arms, "real-life", patients=people(40, m)).summary for m in PHYSIOLOGIES
    ]
    rows = ([arm.label, *(cell(each, arm.label) for each in summaries)] for arm in arms)
    print_table(["Tuned on", *(f"Scored on {name}" for name in PHYSIOLOGIES.values())], rows)


if __name__ == "__main__":
    tables = {each.__name__: each for each in (forecasts, error, normality, fasting, physiologies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
