"""Askari 2022 from end to end: features, their selection, four networks, and the report."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray, IntArray
from glucoloop.detectors import rules, sequences
from glucoloop.detectors.alarms import alarms_of
from glucoloop.detectors.askari import classes, detector, selection
from glucoloop.detectors.askari.classes import BOTH, CLASSES, ONLY_EXERCISE, ONLY_MEAL
from glucoloop.detectors.askari.detector import LOOK_BACK, NETWORKS
from glucoloop.detectors.askari.features import FEATURES, Body
from glucoloop.detectors.evaluation import SILENCE
from glucoloop.detectors.events import Events
from glucoloop.detectors.labels import unlabelled
from glucoloop.detectors.protocol import EXERCISE, MEAL
from glucoloop.detectors.scores import Tally, event_scores, pooled, tally_alarms
from glucoloop.errors import InputError
from glucoloop.learning.history import Data
from glucoloop.learning.keras_training import Split, apart_from
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers
from glucoloop.studies.askari.page import AS_PRINTED, CORRECTED, TABLES, AskariResults, askari_page
from glucoloop.studies.reproduction import check_request, ready_people, run_jobs, write_results

FOLDS = 6
_TRAINING_SHARE = 0.875
_FEWEST_ROWS = 7 * STEPS_PER_DAY
_CLASSES_OF = {MEAL: (ONLY_MEAL, BOTH), EXERCISE: (ONLY_EXERCISE, BOTH)}


@dataclass(frozen=True)
class Setting:
    """The size of a run, with a `name` for the report.

    It takes the first `people`, or all, and simulates `days` for each. It selects `features` on
    `selection_rows_per_class`. Each of `networks` is trained for at most `epochs`, with `seeds`
    seeds, on the last `folds` of the six.
    """

    name: str
    people: int | None
    days: int
    folds: int
    seeds: int
    epochs: int
    features: int = selection.KEPT_FEATURES
    selection_rows_per_class: int = 200
    networks: Sequence[str] = tuple(NETWORKS)


QUICK = Setting("quick", people=2, days=112, folds=1, seeds=1, epochs=10)
FULL = Setting("full", None, 365, FOLDS, 5, 100, selection_rows_per_class=2000)


class _Person(NamedTuple):
    history: pd.DataFrame
    features: FloatArray
    targets: IntArray
    training: IntArray
    test: IntArray


class _Task(NamedTuple):
    network: str
    patient: str
    fold: int
    seed: int
    is_shuffled: bool = False


@shows_progress("Reproducing")
def reproduce_askari(
    out: str | Path,
    data: Data | None = None,
    *,
    setting: Setting = QUICK,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> AskariResults:
    """Write report.html and its tables into the folder `out`, at the size of `setting`.

    Without `data`, it simulates some from `seed`. `workers`, `overwrite` and `progress` are as in
    `run_trial`.
    """
    check_request(Path(out), TABLES, seed, workers, overwrite=overwrite)
    people, source = ready_people(
        data, _person, people=setting.people, days=setting.days, seed=seed
    )
    tasks = [
        _Task(network, who, fold, each)
        for network in setting.networks
        for who in people
        for fold in range(FOLDS - setting.folds, FOLDS)
        for each in range(setting.seeds)
    ]
    once = [each for each in tasks if each.fold == FOLDS - 1 and each.seed == 0]
    tasks += [each._replace(is_shuffled=True) for each in once]
    if progress:
        progress(0, len(tasks))  # the selection takes a while
    ranking = _select(list(people.values()), setting)
    columns = [FEATURES.index(name) for name in selection.chosen_features(ranking)]

    chosen = {who: each.features[:, columns] for who, each in people.items()}
    shards = [
        (t, chosen[t.patient], people[t.patient].targets, _parts(people[t.patient], t), setting)
        for t in tasks
    ]
    scores = _Scores(people)
    workers = choose_workers(workers, worth_starting_ray=setting.seeds > 1)
    for task, answer in zip(tasks, run_jobs(_train, shards, workers, progress), strict=True):
        for decision, predicted in answer.items():
            scores.add(task._replace(network=NETWORKS[task.network]), decision, predicted)
    for who, person in people.items():
        for name, predicted in _baselines(person):
            scores.add(_Task(name, who, 0, 0), "", predicted[person.test])

    daily = [classes.daily_probabilities(p.history).assign(patient=w) for w, p in people.items()]
    run = (
        f"The {setting.name} setting; folds: {setting.folds} of {FOLDS}, seeds: {setting.seeds}, "
        f"epochs: at most {setting.epochs}."
    )
    results = AskariResults(f"{source} {run}", ranking, pd.concat(daily), *scores.tables())
    write_results(Path(out), results, TABLES, askari_page(results))
    return results


def _person(history: pd.DataFrame) -> _Person:
    has_cgm = np.flatnonzero(history["cgm_mgdl"].notna())
    known = history.iloc[: has_cgm[int(_TRAINING_SHARE * len(has_cgm))] if len(has_cgm) else 0]
    features, targets, is_used = detector.prepare(history, Body.of(known))
    rows = np.flatnonzero(is_used)
    if len(rows) < _FEWEST_ROWS:
        raise InputError("it takes 7 days of CGM readings with labels")
    test = rows[int(_TRAINING_SHARE * len(rows)) :]
    return _Person(history, features, targets, apart_from(test, rows, LOOK_BACK), test)


def _select(people: Sequence[_Person], setting: Setting) -> pd.DataFrame:
    """Once, on everyone's training rows, as in the paper. Each person's are scaled apart."""
    own = [each.features[each.training] for each in people]
    features = np.vstack([sequences.scaled(each, sequences.scaling_of(each)) for each in own])
    targets = np.concatenate([each.targets[each.training] for each in people])
    order = np.argsort(
        np.concatenate([np.linspace(0, 1, len(each)) for each in own]), kind="stable"
    )
    return selection.select_features(
        features[order], targets[order], setting.features, setting.selection_rows_per_class
    )


def _parts(person: _Person, task: _Task) -> tuple[Split, IntArray]:
    """The rows to train and validate on, and those to test on.

    Shuffling puts the rows of one bout on both sides. It is run to show how much that flatters.
    """
    if task.is_shuffled:
        rows = np.random.default_rng(task.seed).permutation(np.append(person.training, person.test))
        test, rest = np.split(rows, [len(person.test)])
        validation, training = np.split(rest, [len(rest) // FOLDS])
        return Split(np.sort(training), np.sort(validation)), np.sort(test)
    validation = np.array_split(person.training, FOLDS)[task.fold]
    training = apart_from(validation, person.training, LOOK_BACK)
    return Split(training, validation), person.test


def _train(
    shard: tuple[_Task, FloatArray, IntArray, tuple[Split, IntArray], Setting],
) -> dict[str, Any]:
    """The test rows' classes, by each way to decide."""
    task, features, targets, (split, test), setting = shard
    fitted = detector.fit_network(task.network, features, targets, split, setting.epochs, task.seed)
    first = max(test[0] - LOOK_BACK, 0)
    chances = detector.class_probabilities(task.network, fitted, features[first:])[test - first]
    return {AS_PRINTED: chances.argmax(axis=1), CORRECTED: (chances * fitted.priors).argmax(axis=1)}


def _baselines(person: _Person) -> Iterator[tuple[str, IntArray]]:
    """Rules whose limits are set on the training rows."""
    history, never = person.history, np.zeros(len(person.history), bool)
    is_training = np.isin(np.arange(len(history)), person.training)

    def said(rule: Any) -> BoolArray | None:
        with suppress(InputError):
            rule.fit(history.assign(exclude_from_training=~is_training))
            (probability,) = rule.detect(unlabelled(history)).given().values()
            return alarms_of(probability, 0.5, MEAL) if rule.kind == MEAL else probability >= 0.5
        return None

    def joined(is_meal: BoolArray | None, is_active: BoolArray | None) -> IntArray:
        is_meal, is_active = (never if each is None else each for each in (is_meal, is_active))
        return np.asarray(ONLY_MEAL * is_meal + ONLY_EXERCISE * is_active)

    rise, fall = said(rules.RateOfRise()), said(rules.RateOfFall())
    yield SILENCE, joined(None, None)
    yield "rate of rise, rate of fall", joined(rise, fall)
    if (pulse := said(rules.Pulse())) is not None:
        yield "rate of rise, pulse", joined(rise, pulse)
    yield "large bolus, rate of fall", joined(_large_bolus(person), fall)


def _large_bolus(person: _Person) -> BoolArray:
    """A bolus gives an announced meal away. The limit is the one with the best F1."""
    bolus_u = person.features[:, FEATURES.index("bolus")]
    seen_u, is_meal = bolus_u[person.training], person.targets[person.training] == ONLY_MEAL
    limits_u = np.quantile(seen_u, np.linspace(0.95, 0.999, 50))
    f1 = [(is_meal & (seen_u > u)).sum() / (is_meal.sum() + (seen_u > u).sum()) for u in limits_u]
    return np.asarray(bolus_u > limits_u[np.argmax(f1)])


class _Scores:
    def __init__(self, people: dict[str, _Person]) -> None:
        self._people = people
        self._runs: list[dict[str, Any]] = []
        self._shuffled_runs: list[dict[str, Any]] = []
        self._confusions: dict[tuple[str, str], IntArray] = {}
        self._tallies: dict[tuple[str, str, str], list[Tally]] = {}
        self._day: dict[str, Any] = {}

    def add(self, task: _Task, decision: str, predicted: IntArray) -> None:
        person, key = self._people[task.patient], (task.network, decision)
        history, actual = person.history, person.targets[_parts(person, task)[1]]
        confusion = classes.confusion_of(actual, predicted)
        run = task._asdict() | {"decision": decision} | classes.class_scores(confusion)
        if run.pop("is_shuffled"):
            self._shuffled_runs.append(run)
            return
        self._runs.append(run)
        self._confusions[key] = self._confusions.get(key, 0) + confusion
        is_test = np.isin(np.arange(len(history)), person.test)
        for kind, members in _CLASSES_OF.items():
            said = np.zeros(len(history))
            said[person.test] = np.isin(predicted, members)
            events, is_alarm = Events.of(history, kind, is_test), alarms_of(said, 0.5, kind)
            tally = tally_alarms(history, kind, events, is_alarm)
            self._tallies.setdefault((*key, kind), []).append(tally)
        if decision == CORRECTED and task.patient == next(iter(self._people)):
            first = max(int(np.argmax(actual == ONLY_EXERCISE)) - STEPS_PER_DAY // 2, 0)
            day = slice(first, first + STEPS_PER_DAY)
            rows = history.iloc[person.test[day]]
            self._day |= {name: rows[name].to_numpy() for name in ("time", "cgm_mgdl")}
            self._day |= {"actual": actual[day], task.network: predicted[day]}

    def tables(self) -> tuple[pd.DataFrame, ...]:
        confusions = [
            {"network": network, "decision": decision, "predicted": name}
            | dict(zip(CLASSES, counts, strict=True))
            for (network, decision), matrix in self._confusions.items()
            for name, counts in zip(CLASSES, matrix, strict=True)
        ]
        events = [
            {"network": network, "decision": decision, "kind": kind, **event_scores(pooled(each))}
            for (network, decision, kind), each in self._tallies.items()
        ]
        by_event = pd.DataFrame(events).drop(columns="size_error_g")
        tables: Any = (self._runs, confusions, by_event, self._day, self._shuffled_runs)
        return tuple(map(pd.DataFrame, tables))
