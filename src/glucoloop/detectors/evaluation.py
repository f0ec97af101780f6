"""Score trained detectors on data that they have not seen, beside silence and simple rules."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glucoloop.data.display import axes_or_new, notebook_html
from glucoloop.data.loading import load_record
from glucoloop.data.units import BoolArray
from glucoloop.detectors import labels, rules
from glucoloop.detectors.alarms import alarms_of
from glucoloop.detectors.events import Events
from glucoloop.detectors.labels import labelled, with_truth
from glucoloop.detectors.protocol import EXERCISE, MEAL
from glucoloop.detectors.scores import Tally, binary_scores, event_scores, pooled, tally_alarms
from glucoloop.detectors.streaming import threshold_of
from glucoloop.detectors.tables import findings_of, kinds_in, why_silent
from glucoloop.errors import InputError
from glucoloop.learning.history import Data
from glucoloop.learning.streaming import Fields
from glucoloop.learning.trained import ALL_SEEN, Trained
from glucoloop.runtime.parallel import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
SILENCE = "always neither"
_RULES: dict[str, dict[str, Any]] = {
    MEAL: {"rate-of-rise": rules.RateOfRise},
    EXERCISE: {"pulse": rules.Pulse, "steps": rules.Steps, "rate-of-fall": rules.RateOfFall},
}
_THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98)
_CGM_HELD_STEPS = 3  # a 15-minute sensor's empty rows are no gap

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class DetectorEvaluation:
    """Each table has the columns `kind`, meal or exercise, and `detector`.

    `scores` pools the rows and events of `scores_by_patient`. `trade_off` scores the alarms, had
    every patient the same threshold. `rows_left_out` are those that the model was trained on.
    """

    detector: str
    scores: pd.DataFrame
    scores_by_patient: pd.DataFrame
    trade_off: pd.DataFrame
    rows_left_out: int

    def plot_trade_off(self, *, ax: "Axes | None" = None) -> "Axes":
        """Events found against false alarms, on the matplotlib axes `ax` or new ones, returned."""
        axes = axes_or_new(ax)
        for kind, rows in self.trade_off.groupby("kind", sort=False):
            axes.plot(rows["false_alarms_per_day"], rows["found_pct"], "o-", label=kind)
        axes.set(xlabel="False alarms a day", ylabel="Events found (%)", ylim=(0, 102))
        axes.legend()
        return axes

    def _repr_html_(self) -> str:
        shown = ["events", "found_pct", "median_delay_min", "false_alarms_per_day", "f1", "auc"]
        scores = self.scores.set_index(["kind", "detector"]).filter(shown)
        return notebook_html(f"Scores of {self.detector}", scores)

    def to_json(self) -> str:
        """Every figure and table."""
        content = {name: getattr(self, name) for name in ("detector", "rows_left_out")} | {
            name: json.loads(getattr(self, name).to_json(orient="records"))
            for name in ("scores", "scores_by_patient", "trade_off")
        }
        return json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1)


def evaluate_detector(
    trained: Trained, data: Data, model_of: str | None, progress: Progress | None
) -> DetectorEvaluation:
    """Score `trained` on `data`, less the rows that it was trained on.

    The rules' limits are set on the rows scored, which flatters them.
    """
    pairs = trained.paired_for_scoring(with_truth(load_record(data)), model_of)
    left_out, problem = 0, ""
    tallies: dict[tuple[str, str], dict[str, Tally]] = defaultdict(dict)
    curves: dict[tuple[str, str, float], list[Tally]] = defaultdict(list)
    for done, (owner, history, is_seen) in enumerate(pairs, start=1):
        own, patient, history = trained.models[owner], history["patient"].iloc[0], labelled(history)
        is_new = ~is_seen
        left_out += int(is_seen.sum())
        findings, scored = findings_of(own, history), 0
        for kind in kinds_in(findings):
            is_scored = is_new & _is_judgeable(history, kind)
            events = Events.of(history, kind, is_scored)
            if not is_scored.any() or not len(events.first):
                continue
            scored += 1
            rivals = dict(_baselines(history, kind, is_scored))
            rivals.pop(trained.name, None)
            scorers = {trained.name: (findings, threshold_of(own, kind))} | rivals
            for name, (found, limit) in scorers.items():
                tallies[kind, name][patient] = _tally(history, kind, events, found, limit)
                for threshold in _THRESHOLDS if name != SILENCE else ():
                    is_alarm = alarms_of(found[f"{kind}_probability"], threshold, kind)
                    curves[kind, name, threshold] += [tally_alarms(history, kind, events, is_alarm)]
        if not scored:
            problem = _why_unscored(trained.name, own, history, findings, is_new)
            if len(pairs) > 1 and is_new.any():
                logger.warning("left out %s: %s", patient, problem)
        if progress and tallies:
            progress(done, len(pairs))
    if not tallies:
        raise InputError(problem)
    return DetectorEvaluation(trained.name, *_tables(tallies, curves), left_out)


def _is_judgeable(history: pd.DataFrame, kind: str) -> BoolArray:
    """The rows with a label, while a device was worn. Hours without would dilute false alarms."""
    signals = history[["cgm_mgdl"] if kind == MEAL else ["cgm_mgdl", "heart_rate_bpm", "steps"]]
    is_worn = labels.steps_since(signals.notna().any(axis=1).to_numpy()) < _CGM_HELD_STEPS
    label = history["label_meal_g" if kind == MEAL else "label_exercise"]
    return is_worn & label.notna().to_numpy()


def _baselines(
    history: pd.DataFrame, kind: str, is_scored: BoolArray
) -> Iterator[tuple[str, tuple[Fields, float]]]:
    for name, rule_class in _RULES[kind].items():
        with suppress(InputError):  # the record lacks its signal, or has too few events
            rule = rule_class()
            rule.fit(history.assign(exclude_from_training=~is_scored))
            yield name, (rule.detect(history).given(), 0.5)
    yield SILENCE, ({f"{kind}_probability": np.zeros(len(history))}, 0.5)


def _tally(
    history: pd.DataFrame, kind: str, events: Events, findings: Fields, threshold: float
) -> Tally:
    probability = findings[f"{kind}_probability"]
    is_true = labels.has_eaten(history) if kind == MEAL else labels.is_exercising(history)
    is_alarm = alarms_of(probability, threshold, kind)
    return tally_alarms(history, kind, events, is_alarm, findings.get("meal_g")) | {
        "is_true": is_true[events.is_scored],
        "is_said": probability[events.is_scored] >= threshold,
        "probability": probability[events.is_scored],
    }


def _scores(tally: Tally) -> dict[str, float]:
    rows = binary_scores(tally["is_true"], tally["is_said"], tally["probability"])
    answered_pct = 100 * float(np.mean(~np.isnan(tally["probability"])))
    return {"days": tally["days"], "answered_pct": answered_pct} | rows | event_scores(tally)


def _tables(
    tallies: dict[tuple[str, str], dict[str, Tally]],
    curves: dict[tuple[str, str, float], list[Tally]],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    together: list[dict[str, Any]] = []
    apart: list[dict[str, Any]] = []
    for (kind, name), own in tallies.items():
        what = {"kind": kind, "detector": name}
        together.append({**what, "patients": len(own), **_scores(pooled(list(own.values())))})
        apart += [{**what, "patient": who, **_scores(tally)} for who, tally in own.items()]
    curve = [
        {"kind": kind, "detector": name, "threshold": threshold, **event_scores(pooled(each))}
        for (kind, name, threshold), each in curves.items()
    ]
    trade_off = pd.DataFrame(curve).drop(columns="size_error_g", errors="ignore")
    return pd.DataFrame(together), pd.DataFrame(apart), trade_off


def _why_unscored(
    name: str, model: Any, history: pd.DataFrame, findings: Fields, is_new: BoolArray
) -> str:
    if not is_new.any():
        return ALL_SEEN
    if not (kinds := kinds_in(findings)):
        return why_silent(name, model, history)
    columns = {MEAL: "carbs_g or true_carbs_g", EXERCISE: "exercise_min or true_exercise_intensity"}
    return " and ".join(f"no {kind} is labelled in {columns[kind]}" for kind in kinds) + (
        ", so there is nothing to score against; 'glucoloop detect' needs no labels"
    )
