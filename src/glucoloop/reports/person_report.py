"""One person's record as a page: ranges, the daily profile and the unusual stretches."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucoloop.analysis import metrics
from glucoloop.analysis.daily_profile import count_by_time_of_day, daily_profile
from glucoloop.data.cleaning.lows import smoothing_warning
from glucoloop.data.files import refuse_existing
from glucoloop.data.loading import Data, load_record
from glucoloop.data.record import as_record, run_keys
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR, BoolArray
from glucoloop.errors import InputError, unknown_name
from glucoloop.learning.history import history
from glucoloop.predictors.unusual import unusual_stretches
from glucoloop.reports.glucose_plots import daily_profiles, range_bars, shade_target
from glucoloop.reports.outcomes import FURTHER_METRICS, MAIN_METRICS
from glucoloop.reports.page import Page, new_figure, number, plot_style
from glucoloop.reports.trace_plots import MEAL_COLOUR

# The consensus asks for 14 days with readings 70% of the time (Battelino 2019).
_ENOUGH_DAYS, _ENOUGH_COVERAGE_PCT = 14, 70
_FEWEST_MEALS_A_DAY = 1
_CLOCK_ANCHORS = {7: "breakfast", 12: "lunch", 18: "dinner"}
_MOST_STRETCHES, _MOST_WEEKS = 15, 8
_GLUCOSE_COLOUR, _UNUSUAL_COLOUR = "#1c2430", "#f7b9c4"


def write_person_report(
    record: Data, out: str | Path, patient: str | None = None, *, overwrite: bool = False
) -> Path:
    """Write a self-contained HTML page on `record` to `out`, and return its path.

    `patient` chooses one, if the record holds several. `overwrite` replaces an earlier page.
    """
    if isinstance(record, str | Path) and Path(record).resolve() == Path(out).resolve():
        raise InputError(f"{out} is the file to be read; write the report to another")
    refuse_existing(Path(out), overwrite=overwrite)
    record = _one_person(as_record(load_record(record)), patient)
    name = str(record["patient"].iloc[0])
    summary = metrics(record).set_index("patient")
    read = record["time"][record["cgm_mgdl"].notna()]
    days = (read.max() - read.min()) / pd.Timedelta(days=1) + 1 / STEPS_PER_DAY
    coverage_pct = min(100 * summary["glucose_days"].iloc[0] / days, 100)
    page = Page(
        f"Glucose report: {name}",
        f"{read.min():%Y-%m-%d} to {read.max():%Y-%m-%d}: {days:.1f} days, "
        f"with sensor readings for {coverage_pct:.0f}% of the time",
    )
    if round(days) < _ENOUGH_DAYS or coverage_pct < _ENOUGH_COVERAGE_PCT:
        page.warning(
            f"These figures may not be typical: that takes {_ENOUGH_DAYS} days with readings for "
            f"{_ENOUGH_COVERAGE_PCT}% of the time."
        )
    if "cgm_change" in record:
        page.warning("This record was cleaned, so some of its values are estimates.")
    if warning := smoothing_warning(record):
        page.warning(warning)
    with plot_style():
        _add_ranges(page, summary)
        page.heading("Daily profile")
        profile = daily_profile(count_by_time_of_day(record["time"], record["cgm_mgdl"]))
        caption = (
            "Median glucose by time of day, with the 25th to 75th and 5th to 95th percentiles."
        )
        page.figure(daily_profiles({"": profile}), caption)
        rows = history(record)
        rows = rows.loc[rows["cgm_mgdl"].first_valid_index() : rows["cgm_mgdl"].last_valid_index()]
        _add_weeks(page, rows, _add_unusual_stretches(page, rows))
    page.write(Path(out))
    return Path(out)


def _one_person(record: pd.DataFrame, patient: str | None) -> pd.DataFrame:
    names = list(record["patient"].unique())
    if patient is None and len(names) != 1:
        example = f", such as --patient {names[0]!r}" if names else ""
        raise InputError(f"the data holds {len(names)} patients; choose one{example}")
    if patient is not None and patient not in names:
        raise InputError(unknown_name("patient", patient, names))
    record = record[record["patient"] == (patient or names[0])]
    if any(record[key].nunique() > 1 for key in run_keys(record)):
        raise InputError("the data holds several runs of a trial; leave out --out for its report")
    if record["cgm_mgdl"].isna().all():
        raise InputError(f"{record['patient'].iloc[0]} has no sensor readings to report on")
    return record


def _add_ranges(page: Page, summary: pd.DataFrame) -> None:
    page.heading("Ranges")
    page.figure(range_bars(summary.set_axis([""])), "Time in each range of glucose, in mg/dL.")
    values = summary.iloc[0]
    rows = [
        [metric.label, number(values[metric.column], metric.decimals)]
        for metric in (*MAIN_METRICS, *FURTHER_METRICS)
        if pd.notna(values[metric.column])
    ]
    page.table(["Metric", "Value"], rows)


def _add_unusual_stretches(page: Page, rows: pd.DataFrame) -> BoolArray:
    """Returns which rows are unusual."""
    page.heading("Unusual stretches")
    basis, anchored = "after meals, at night and after lows", rows
    if (rows["carbs_g"] > 0).sum() < _FEWEST_MEALS_A_DAY * len(rows) / STEPS_PER_DAY:
        basis = "from 07:00, 12:00, 18:00 and midnight (few meals are logged) and after lows"
        on_the_hour = rows["time"].dt.hour.where(rows["time"].dt.minute == 0)
        anchored = rows.assign(carbs_g=0.0, event=on_the_hour.map(_CLOCK_ANCHORS).astype("str"))
    try:
        stretches = unusual_stretches(anchored)
    except InputError:
        page.text("There is too little data to learn what is usual; that takes four days or more.")
        return np.zeros(len(rows), dtype=bool)
    is_unusual = np.zeros(len(rows), dtype=bool)
    for start, duration_min in zip(stretches["start"], stretches["duration_min"], strict=True):
        first = np.argmax(rows["time"].to_numpy() == start.to_datetime64())
        is_unusual[first : first + duration_min // STEP_MIN] = True
    page.text(
        f"The normality index (Montaser 2021) compares glucose with this person's usual course "
        f"{basis}. A stretch is unusual if the index stays below 0.2 for 30 minutes or more. The "
        f"index is scaled to this record, so nearly every record has some: here {len(stretches)}, "
        f"over {100 * is_unusual.mean():.1f}% of the time. Unusual need not mean unsafe."
    )
    longest = stretches.sort_values("duration_min", ascending=False)[:_MOST_STRETCHES]
    columns = longest[["start", "duration_min", "min_mgdl", "max_mgdl"]]
    table = [
        [f"{start:%a %Y-%m-%d %H:%M}", *(number(each, 0) for each in values)]
        for start, *values in columns.itertuples(index=False)
    ]
    if table:
        page.table(["From", "Minutes", "Lowest (mg/dL)", "Highest (mg/dL)"], table, "The longest.")
    return is_unusual


def _add_weeks(page: Page, rows: pd.DataFrame, is_unusual: BoolArray) -> None:
    page.heading("Week by week")
    page.legend(
        [("glucose", _GLUCOSE_COLOUR), ("unusual", _UNUSUAL_COLOUR), ("carbs", MEAL_COLOUR)]
    )
    by_week = rows.assign(is_unusual=is_unusual).groupby(rows["time"].dt.to_period("W"))
    weeks = [each for _, each in by_week if each["cgm_mgdl"].notna().any()]
    which = f"The last {_MOST_WEEKS} weeks" if len(weeks) > _MOST_WEEKS else "The weeks"
    caption = f"{which} with readings. A stem is half a mg/dL high for each gram of carbs."
    page.figure(_weeks_figure(weeks[-_MOST_WEEKS:]), caption, raster=True)


def _weeks_figure(weeks: list[pd.DataFrame]) -> Figure:
    figure = new_figure(1.9 * len(weeks))
    top_mgdl = max(260, *(week["cgm_mgdl"].max() + 10 for week in weeks))
    for axes, week in zip(figure.subplots(len(weeks), squeeze=False)[:, 0], weeks, strict=True):
        monday = week["time"].iloc[0].to_period("W").start_time
        day = (week["time"] - monday) / pd.Timedelta(days=1)
        # The line joins a slow sensor's readings, and breaks where half an hour has none.
        is_drawn = (
            week["cgm_mgdl"].notna() | week["cgm_mgdl"].ffill(limit=STEPS_PER_HOUR // 2).isna()
        )
        shade_target(axes)
        axes.fill_between(day, 0, top_mgdl, where=week["is_unusual"], color=_UNUSUAL_COLOUR, lw=0)
        axes.plot(day[is_drawn], week["cgm_mgdl"][is_drawn], color=_GLUCOSE_COLOUR, linewidth=0.9)
        is_meal = week["carbs_g"] > 0
        axes.vlines(day[is_meal], 0, week["carbs_g"][is_meal] / 2, color=MEAL_COLOUR, linewidth=2)
        axes.set(xlim=(0, 7), xticks=range(8), xticklabels=[], ylim=(0, top_mgdl), ylabel="mg/dL")
        labels = [f"{each:%a %d %b}" for each in pd.date_range(monday, periods=7)]
        axes.set_xticks(np.arange(7) + 0.5, labels, minor=True)
        axes.tick_params(axis="x", which="minor", length=0)
    return figure
