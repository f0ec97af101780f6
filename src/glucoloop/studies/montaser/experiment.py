"""Montaser 2021 from end to end: generate the data, train, score and report."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from glucoloop.data.files import make_folder
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.learning.history import by_patient, signals_of_history
from glucoloop.learning.storage import refuse_occupied
from glucoloop.learning.trained import Trained
from glucoloop.models import train
from glucoloop.predictors.evaluation import evaluate
from glucoloop.predictors.seasonal.periods import MEALS, PRESAMPLES, find_periods
from glucoloop.predictors.seasonal.predictor import Seasonal
from glucoloop.predictors.streaming import forecast_record
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress
from glucoloop.studies.montaser import normality
from glucoloop.studies.montaser.datasets import montaser_datasets
from glucoloop.studies.montaser.local_models import clustered_series, local_forecasts, local_scores
from glucoloop.studies.montaser.page import TABLES, MontaserResults, montaser_page
from glucoloop.studies.montaser.plots import Examples, WorkedPeriod
from glucoloop.studies.reproduction import MODEL, check_request, write_results

_VALIDATION_SETS = ("normal", "abnormal")
_AS_IN_THE_PAPER = {"identification_share": 0.8}
_SHOWN_PATIENT = "adult#006"
_STAGES = 8
_NOISE_OFFSET_MGDL = 140.0  # keeps the noise alone from looking like a low


@shows_progress("Reproducing")
def reproduce_montaser(
    out: str | Path,
    seed: int = 1,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> MontaserResults:
    """Write report.html, its tables as CSV, and the trained models into the folder `out`.

    `seed` draws the data. `workers`, `overwrite` and `progress` are as in `run_trial`.
    """
    out = Path(out)
    check_request(out, TABLES, seed, workers, overwrite=overwrite)
    refuse_occupied(out / MODEL, overwrite=overwrite)
    make_folder(out)
    stages = itertools.count()

    def stage_done() -> None:
        if progress:
            progress(next(stages), _STAGES)

    stage_done()
    datasets = montaser_datasets(seed)
    stage_done()
    seasonal = train("seasonal", datasets["train"], options=_AS_IN_THE_PAPER, workers=workers)
    stage_done()
    results = _results(seed, datasets, seasonal, stage_done)
    write_results(out, results, TABLES, montaser_page(results), seasonal)
    stage_done()
    return results


def _results(
    seed: int,
    datasets: Mapping[str, pd.DataFrame],
    seasonal: Trained,
    stage_done: Callable[[], None],
) -> MontaserResults:
    training = datasets["train"]
    one_cluster = _AS_IN_THE_PAPER | {"max_clusters": 1}
    predictors = {
        "seasonal": seasonal,
        "one cluster": train("seasonal", training, options=one_cluster, workers=1),
        "arx": train("arx", training, workers=1),
    }
    stage_done()
    errors: list[pd.DataFrame] = []
    alarms: list[pd.DataFrame] = []
    for label, trained in predictors.items():
        for name in _VALIDATION_SETS:
            scores = evaluate(trained, datasets[name])
            for tables, table in (errors, scores.errors_by_patient), (alarms, scores.hypoglycaemia):
                # The trivial baselines are kept once: on the rows of `seasonal`.
                if label != "seasonal":
                    table = table[table["predictor"] == trained.name].assign(predictor=label)
                tables.append(table.assign(set=name))
        stage_done()
    errors.append(_noise_floor(training, datasets["normal"]))

    models = seasonal.models
    clustered = {who: clustered_series(models[who], h) for who, h in by_patient(training).items()}
    traces = {name: normality.trace(seasonal, datasets[name]) for name in _VALIDATION_SETS}
    stage_done()
    shown = models[_SHOWN_PATIENT]
    return MontaserResults(
        seed=seed,
        local_models=pd.concat(
            model.summary().assign(patient=who) for who, model in models.items()
        ),
        local_errors=pd.DataFrame(
            {"patient": who} | row
            for who, model in models.items()
            for row in local_scores(model, clustered[who])
        ),
        errors=pd.concat(errors, ignore_index=True),
        hypoglycaemia=pd.concat(alarms, ignore_index=True),
        errors_by_normality=normality.errors_by_normality(traces["abnormal"]),
        flagged=normality.flagged_shares(traces),
        examples=Examples(
            patient=_SHOWN_PATIENT,
            members_mgdl=[each[:, PRESAMPLES:] for each in clustered[_SHOWN_PATIENT]["meals"]],
            prototypes_mgdl=shown.normality.prototypes_mgdl["meals"][:, PRESAMPLES:],
            period=_first_long_meal(shown, by_patient(datasets["normal"])[_SHOWN_PATIENT]),
            days=_around_first_missed_bolus(traces["abnormal"]),
        ),
    )


def _noise_floor(training: pd.DataFrame, normal: pd.DataFrame) -> pd.DataFrame:
    """The error that is left at night if the true glucose is known: that of the sensor alone."""

    def noise(record: pd.DataFrame) -> pd.DataFrame:
        error_mgdl = record["cgm_mgdl"] - record["true_glucose_mgdl"]
        return record[["patient", "time", "event"]].assign(cgm_mgdl=error_mgdl + _NOISE_OFFSET_MGDL)

    errors = evaluate(train("arx", noise(training), workers=1), noise(normal)).errors_by_patient
    at_night = errors[(errors["predictor"] == "arx") & (errors["partition"] == "night")]
    kept = at_night.filter(regex="^(patient|partition|horizon_min|forecasts|rmse_)")
    return kept.assign(predictor="noise floor", set="normal")


def _first_long_meal(model: Seasonal, history: pd.DataFrame) -> WorkedPeriod:
    periods = find_periods(signals_of_history(history))
    is_lunch = history["event"].to_numpy()[periods.start] == "lunch"
    is_long = (periods.partition == MEALS) & (periods.end - periods.start > 5 * STEPS_PER_HOUR)
    chosen = np.argmax(is_lunch & is_long)
    rows = history.iloc[periods.start[chosen] - PRESAMPLES : periods.end[chosen]]
    # Nothing before the pre-samples is streamed, so the local models stand as they were trained.
    rows = rows.assign(event=rows["event"].where(np.arange(len(rows)) >= PRESAMPLES))
    forecast, cgm_mgdl = forecast_record(model, rows), rows["cgm_mgdl"].to_numpy()
    local_mgdl = local_forecasts(model, "meals", cgm_mgdl)
    return WorkedPeriod(
        cgm_mgdl=cgm_mgdl[PRESAMPLES:],
        forecasts_mgdl=forecast.forecast_mgdl[PRESAMPLES:],
        local_forecasts_mgdl=local_mgdl[:, PRESAMPLES:],
        weights=model.normality.weights(rows)[PRESAMPLES:, : len(local_mgdl)],
        crispness=forecast.crispness[PRESAMPLES:],
        normality=forecast.normality[PRESAMPLES:],
    )


def _around_first_missed_bolus(trace: pd.DataFrame) -> pd.DataFrame:
    own = trace[trace["patient"] == _SHOWN_PATIENT]
    first = max(int(own["missed_bolus"].to_numpy().astype(bool).argmax()) - 2 * STEPS_PER_DAY, 0)
    return own.iloc[first : first + 4 * STEPS_PER_DAY]
