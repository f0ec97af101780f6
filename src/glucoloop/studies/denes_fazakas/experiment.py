"""Dénes-Fazakas 2024 from end to end: its sweep, in five folds of time, and the report."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.detectors import denes_fazakas as networks
from glucoloop.detectors import labels, rules, sequences
from glucoloop.detectors.activity import Activity
from glucoloop.detectors.denes_fazakas import INPUTS, Design
from glucoloop.detectors.evaluation import SILENCE
from glucoloop.detectors.protocol import EXERCISE
from glucoloop.detectors.scores import binary_scores
from glucoloop.detectors.streaming import threshold_of
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, for_training
from glucoloop.learning.keras_training import Split, apart_from, split_in_time
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers
from glucoloop.studies.denes_fazakas.page import TABLES, DenesFazakasResults, denes_fazakas_page
from glucoloop.studies.reproduction import check_request, ready_people, run_jobs, write_results

FOLDS = 5
_GAP_STEPS = 24  # the longest look-back
_FEWEST_ROWS = 5 * STEPS_PER_DAY
_WORTH_RAY_FITS = 20
_BASELINES = {"pulse": rules.Pulse, "steps": rules.Steps, "activity": Activity}


def sweep(**values: Sequence[Any]) -> tuple[Design, ...]:
    """Every combination of `values`, which are lists by the fields of a `Design`."""
    return tuple(Design(**dict(zip(values, e, strict=True))) for e in product(*values.values()))


@dataclass(frozen=True)
class Setting:
    """The size of a run, with a `name` for the report.

    It takes the first `people`, or all, and simulates `days` for each. Each of `designs` is trained
    for at most `epochs`, on the last `folds` of the five.
    """

    name: str
    people: int | None
    days: int
    folds: int
    epochs: int
    designs: Sequence[Design]


_SMALL = Design(look_back=12, cells=16)
QUICK = Setting(
    "quick",
    people=3,
    days=56,
    folds=1,
    epochs=3,
    designs=(
        *(_SMALL._replace(inputs=each) for each in INPUTS),
        _SMALL._replace(cell="gru"),
        _SMALL._replace(look_back=3, dropout=0.2),
    ),
)
FULL = Setting(
    "full",
    people=None,
    days=56,
    folds=FOLDS,
    epochs=1000,
    designs=sweep(
        cell=("lstm", "gru"),
        look_back=range(3, 25, 3),
        cells=(16, 32, 64, 128),
        dense=(64, 128, 256, 512, 1024),
        dropout=(0.0, 0.2, 0.5),
        inputs=tuple(INPUTS),
    ),
)


class _Person(NamedTuple):
    history: pd.DataFrame
    is_used: BoolArray  # every design is scored on the same rows
    inputs: frozenset[str]


@shows_progress("Reproducing")
def reproduce_denes_fazakas(
    out: str | Path,
    data: Data | None = None,
    *,
    setting: Setting = QUICK,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> DenesFazakasResults:
    """Write report.html and its tables into the folder `out`, at the size of `setting`.

    Without `data`, it simulates some from `seed`. `workers`, `overwrite` and `progress` are as in
    `run_trial`.
    """
    check_request(Path(out), TABLES, seed, workers, overwrite=overwrite)
    ready, source = ready_people(data, _person, people=setting.people, days=setting.days, seed=seed)
    people, folds = list(ready.values()), range(FOLDS - setting.folds, FOLDS)
    shared = frozenset.intersection(*(each.inputs for each in people))
    if not (designs := [each for each in setting.designs if each.inputs in shared]):
        raise InputError("no design has its signals, heart_rate_bpm or steps, for everyone")
    is_long = len(designs) * len(folds) > _WORTH_RAY_FITS
    train = partial(_train, people, folds, setting.epochs)
    workers = choose_workers(workers, worth_starting_ray=is_long)
    scores = [row for part in run_jobs(train, designs, workers, progress) for row in part]
    baselines = [row for fold in folds for row in _baselines(people, fold)]
    run = (
        f"The {setting.name} setting; designs: {len(designs):,}, folds: {setting.folds} of "
        f"{FOLDS}, epochs: at most {setting.epochs}."
    )
    if lacking := [each for each in INPUTS if each not in shared]:
        run += f" Inputs left out for lack of their signals: {', '.join(lacking)}."
    results = DenesFazakasResults(f"{source} {run}", pd.DataFrame(scores), pd.DataFrame(baselines))
    write_results(Path(out), results, TABLES, denes_fazakas_page(results))
    return results


def _person(history: pd.DataFrame) -> _Person:
    inputs = [name for name, own in INPUTS.items() if history[list(own)].notna().any().all()]
    is_used = networks.complete_rows(history, inputs[-1] if inputs else "glucose")
    labels.require_bouts(history, is_used)
    if is_used.sum() < _FEWEST_ROWS:
        raise InputError("it takes 5 days of rows with labels and every signal")
    columns = ["patient", "time", "event", "exclude_from_training", "carbs_g", "exercise_min"]
    columns += ["basal_u", "bolus_u", *INPUTS["all"], *labels.LABELS]
    return _Person(history[columns], is_used, frozenset(inputs))


def _parts(person: _Person, fold: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows to train on, to validate on, and to test on. No window spans two of them."""
    rows = np.flatnonzero(person.is_used)
    test = np.array_split(rows, FOLDS)[fold]
    return *split_in_time(apart_from(test, rows, _GAP_STEPS), _GAP_STEPS), test


def _train(
    people: Sequence[_Person], folds: Sequence[int], epochs: int, design: Design
) -> list[dict[str, Any]]:
    """One network for everyone, as in the paper."""
    windows = np.concatenate([networks.windows_of(each.history, design) for each in people])
    is_active = np.concatenate([labels.is_exercising(each.history) for each in people])
    firsts = np.cumsum([0, *(len(each.history) for each in people[:-1])])
    scores = []
    for fold in folds:
        own = ([rows + n for rows in _parts(p, fold)] for p, n in zip(people, firsts, strict=True))
        training, validation, test = map(np.concatenate, zip(*own, strict=True))
        split = Split(training, validation)
        weights, scaling = networks.fit_network(design, windows, is_active, split, epochs, seed=0)
        graph = sequences.trainer_of(networks.build_network, design.shape).compiled
        probability = graph.bind(weights)(sequences.scaled(windows[test], scaling))[:, 1]
        own_scores = _scores(fold, is_active[test], probability >= 0.5, probability)
        scores.append(design._asdict() | own_scores)
    return scores


def _baselines(people: Sequence[_Person], fold: int) -> Iterator[dict[str, Any]]:
    """Silence, and detectors that are fitted to each person without the test rows."""
    tests = [_parts(each, fold)[2] for each in people]
    is_active = np.concatenate(
        [labels.is_exercising(each.history)[test] for each, test in zip(people, tests, strict=True)]
    )
    yield {"detector": SILENCE} | _scores(fold, is_active, is_active & False, is_active * 0.0)
    for name, model_class in _BASELINES.items():
        probabilities, said = [], []
        with suppress(InputError):  # someone lacks its signal
            for person, test in zip(people, tests, strict=True):
                model: Any = model_class()
                rows = np.arange(len(person.history))
                is_out = ~np.isin(rows, apart_from(test, rows, _GAP_STEPS))
                is_out |= person.history["exclude_from_training"].to_numpy()
                model.fit(for_training(person.history.assign(exclude_from_training=is_out)))
                probabilities.append(model.detect(person.history).exercise_probability[test])
                said.append(probabilities[-1] >= threshold_of(model, EXERCISE))
            joined = np.concatenate(said), np.concatenate(probabilities)
            yield {"detector": name} | _scores(fold, is_active, *joined)


def _scores(
    fold: int, is_true: BoolArray, is_said: BoolArray, probability: FloatArray
) -> dict[str, Any]:
    counts = np.bincount(2 * is_said + is_true, minlength=4)
    cells = dict(zip(("tn", "fn", "fp", "tp"), counts.tolist(), strict=True))
    return {"fold": fold, **binary_scores(is_true, is_said, probability), **cells}
