"""Train predictors on the same rows, and score them on the same later ones."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from glucoloop.data.answers import Forecast
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.learning.history import by_patient, rows_before_share, signals_of_history
from glucoloop.learning.windows import future_values, spaced_rows
from glucoloop.predictors.baselines import LastValue
from glucoloop.predictors.low_alarms import alarm_counts, alarm_rates, foresees_low, is_nearly_low
from glucoloop.predictors.scores import ALL, HORIZONS_MIN, error_scores
from glucoloop.predictors.seasonal.periods import find_periods
from glucoloop.predictors.streaming import forecast_record
from glucoloop.predictors.training import fit_predictor

_ALARM_COUNTS = ["days", "episodes", "warned", "false_alarms", "total_lead_min"]
_BASELINE_COUNTS = {name: f"baseline_{name}" for name in ("warned", "false_alarms")}


@dataclass(frozen=True)
class Person:
    """`tests` are histories by name. Their first `lead_in` rows are seen, and not scored."""

    name: str
    training: pd.DataFrame
    tests: Mapping[str, pd.DataFrame]
    lead_in: int = 0

    @classmethod
    def split(cls, history: pd.DataFrame, first_test_row: int) -> Self:
        lead_in = min(first_test_row, STEPS_PER_DAY)
        test = history.iloc[first_test_row - lead_in :].reset_index(drop=True)
        name = history["patient"].iloc[0]
        return cls(name, history.iloc[:first_test_row], {"test": test}, lead_in)


@dataclass(frozen=True)
class Entry:
    label: str
    predictor: str
    options: Mapping[str, Any] = field(default_factory=dict)


def split_at_share(record: pd.DataFrame, hold_back: float = 0.2) -> list[Person]:
    histories = by_patient(record).values()
    return [Person.split(each, rows_before_share(each, hold_back)) for each in histories]


def without_hourly_basal(record: pd.DataFrame) -> pd.DataFrame:
    """AZT1D gives each row its clock hour's total of basal, and so tells of glucose to come."""
    return record.assign(basal_u=record["basal_u"].mask(record["patient"].str.startswith("azt1d")))


def score_entry(entry: Entry, person: Person) -> pd.DataFrame:
    """A row for each test set, partition and horizon."""
    started = time.process_time()
    model = fit_predictor(entry.predictor, person.training, options=entry.options)
    facts = {"predictor": entry.label, "patient": person.name}
    seconds = time.process_time() - started
    tables = [
        _scores(model, test, person.lead_in).assign(set=name, training_cpu_s=seconds)
        for name, test in person.tests.items()
    ]
    scores = pd.concat(tables, ignore_index=True)
    return scores.assign(**facts)[[*facts, *scores]]


def leaderboard(scores: pd.DataFrame, partition: str = ALL) -> pd.DataFrame:
    """Means over people for each set, predictor and horizon. Warnings of lows are pooled.

    The baseline_ columns score the alarm that needs no forecast, on the same rows.
    """
    own = scores[scores["partition"] == partition].drop(columns=["patient", "partition"])
    groups = own.groupby(["set", "predictor", "horizon_min"], sort=False)
    sums = groups[["forecasts", *_ALARM_COUNTS, *_BASELINE_COUNTS.values()]].sum()
    board = alarm_rates(groups.mean().assign(**sums, people=groups.size()).reset_index())
    return board.assign(
        baseline_sensitivity_pct=100 * board["baseline_warned"] / board["episodes"],
        baseline_false_alarms_per_day=board["baseline_false_alarms"] / board["days"],
    )


def _scores(model: Any, test: pd.DataFrame, lead_in: int) -> pd.DataFrame:
    signals = signals_of_history(test)
    cgm_mgdl = signals["cgm_mgdl"]
    cgm_mgdl[:lead_in] = np.nan
    own, is_read = forecast_record(model, test), ~np.isnan(cgm_mgdl)
    steps = min(own.forecast_mgdl.shape[1], HORIZONS_MIN[-1] // STEP_MIN)
    # Where a model has no forecast the last value stands in, so that all meet the same rows.
    is_lacking = np.isnan(own.forecast_mgdl[:, :steps])
    last_mgdl = LastValue().forecast(test).forecast_mgdl[:, :steps]
    mgdl = np.where(is_lacking, last_mgdl, own.forecast_mgdl[:, :steps])
    forecast = Forecast(forecast_mgdl=mgdl, lower_mgdl=own.lower_mgdl, upper_mgdl=own.upper_mgdl)
    horizons_min = [each for each in HORIZONS_MIN if each <= steps * STEP_MIN]
    table = pd.DataFrame(error_scores(forecast, cgm_mgdl, find_periods(signals), horizons_min))
    if table.empty:
        return table

    hourly = spaced_rows(is_read, STEPS_PER_HOUR)
    errors_mgdl = (mgdl - future_values(cgm_mgdl, steps))[hourly]
    errors = pd.DataFrame({h: errors_mgdl[:, h // STEP_MIN - 1] for h in horizons_min})
    walked = table["horizon_min"].map((errors**2).mean() ** 0.5).where(table["partition"] == ALL)
    interval_min = test["cgm_interval_min"].fillna(STEP_MIN).to_numpy()
    baseline = alarm_counts(is_nearly_low(cgm_mgdl), cgm_mgdl, interval_min)
    return table.assign(
        rmse_walk_forward_mgdl=walked,
        own_forecasts_pct=100 * (1 - is_lacking[is_read, 0].mean()),
        **alarm_counts(foresees_low(forecast), cgm_mgdl, interval_min),
        **{column: baseline[name] for name, column in _BASELINE_COUNTS.items()},
    )
