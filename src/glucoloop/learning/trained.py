"""A model for each patient of a record: training them, saving them and opening them again."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glucoloop.data.display import axes_or_new, notebook_html
from glucoloop.data.units import BoolArray
from glucoloop.errors import InputError, PluginError
from glucoloop.learning.history import by_patient
from glucoloop.learning.models import restored, state_of
from glucoloop.learning.span import TrainedSpan, recordings
from glucoloop.learning.storage import damaged, read_folder, refuse_occupied, write_folder
from glucoloop.runtime.registry import Registry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATIENTS_NAMED = 4
ALL_SEEN = (
    "the model was trained on all of these rows; evaluate it on other data (a simulation needs "
    "another seed, not another controller), or train it with --hold-back 0.2"
)

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Trained:
    """Fitted models of one `kind`, predictor or detector, made from a `name` and its `options`.

    `models` and `spans`, the stretches that they were trained on, are keyed by patient.
    """

    kind: str
    name: str
    options: Mapping[str, Any]
    models: Mapping[str, Any]
    spans: Mapping[str, TrainedSpan]

    def __repr__(self) -> str:
        return f"<{self.kind} {self.name!r}, trained for {_listed(list(self.models))}>"

    def _repr_html_(self) -> str:
        spans = {
            patient: {"from": each.first, "to": each.last, "hours with readings": len(each.hours)}
            for patient, each in self.spans.items()
        }
        options = ", ".join(f"{name} = {value!r}" for name, value in self.options.items())
        return notebook_html(
            f"The {self.kind} {self.name}",
            f"Options: {options or 'the defaults'}. It has a model for each patient, trained on:",
            pd.DataFrame.from_dict(spans, "index"),
        )

    def plot_training_data(self, patient: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The hourly mean glucose that the model of `patient`, or of the first, was trained on.

        Draws on the matplotlib axes `ax`, or on new ones, and returns them.
        """
        self.model_for(patient := next(iter(self.models)) if patient is None else patient)
        span, axes = self.spans[patient], axes_or_new(ax, 3.0)
        days = (pd.DatetimeIndex(span.hours) - span.first) / pd.Timedelta(days=1)
        axes.plot(days, span.hourly_mean_mgdl, ".", markersize=3)
        axes.set(xlabel=f"Days from {span.first:%Y-%m-%d %H:%M}", ylabel="Hourly mean (mg/dL)")
        axes.set_title(patient, parse_math=False)
        return axes

    def model_for(self, patient: str) -> Any:
        """The fitted model of `patient`."""
        if patient not in self.models:
            raise InputError(self._lacking([patient]))
        return self.models[patient]

    def paired_with(
        self, record: pd.DataFrame, model_of: str | None = None
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """For each history in `record` that has a model: whose model that is, and the history."""
        histories = by_patient(record)
        if model_of is not None:
            self.model_for(model_of)
        elif lacking := [name for name in histories if name not in self.models]:
            if len(lacking) == len(histories):
                raise InputError(f"{self._lacking(lacking)}, or borrow one with model_of=...")
            logger.warning("left out %s, for whom there is no model", _listed(lacking))
        for patient, history in histories.items():
            if (owner := model_of or patient) in self.models:
                yield owner, history

    def paired_for_scoring(
        self, record: pd.DataFrame, model_of: str | None = None
    ) -> list[tuple[str, pd.DataFrame, BoolArray]]:
        """As `paired_with`, and which rows of each history the model has seen in training."""
        pairs = list(self.paired_with(record, model_of))
        recorded = recordings(record, {each["patient"].iloc[0]: each for _, each in pairs})
        shared = [each for span in self.spans.values() for each in span.shared]
        triples, repeated, doubted = [], {}, {}
        for (owner, history), (patient, recording) in zip(pairs, recorded.items(), strict=True):
            is_seen = np.zeros(len(history), dtype=bool)
            for span in (self.spans[owner], *shared):
                if span.has_readings_of(recording):
                    is_seen |= span.rows_on_its_dates(recording)
                elif span.has_draws_of(recording):
                    is_seen |= span.rows_on_its_dates(recording)
                    repeated[patient] = True
                elif span.may_have_draws_of(recording):
                    doubted[patient] = True
            triples.append((owner, history, is_seen))
        if repeated and not all(is_seen.all() for *_, is_seen in triples):
            logger.warning(
                "left out the days of %s that repeat the meals or the sensor noise of the training "
                "data: a seed gives the same days under every controller",
                _listed(list(repeated)),
            )
        if doubted:
            logger.warning(
                "this model is too old to tell if the days of %s are its training days simulated "
                "again, which would flatter it; make sure that the seed differs, or train it again",
                _listed(list(doubted)),
            )
        return triples

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the models into `folder`. `overwrite` replaces a model that is there."""
        refuse_occupied(Path(folder), overwrite=overwrite)
        patients = [
            {"patient": name, "trained_on": self.spans[name].state(), "state": state_of(model)}
            for name, model in self.models.items()
        ]
        about = {"kind": self.kind, "name": self.name, "options": dict(self.options)}
        write_folder(Path(folder), about | {"patients": patients})

    def _lacking(self, patients: list[str]) -> str:
        return (
            f"this {self.kind} was trained for {_listed(list(self.models))}, not for "
            f"{_listed(patients)}; train one on their own data"
        )


def load_models(
    registries: Sequence[Registry],
    folder: str | Path,
    *,
    trust: str | None = None,
    folders: Sequence[Path] = (),
) -> Trained:
    """Open a model folder. A `module:Class` that it names is imported only if `trust` is that."""
    folder = Path(folder)
    content = read_folder(folder)
    try:
        kind, name, options = str(content["kind"]), str(content["name"]), content["options"]
        registry = next((each for each in registries if each.kind == kind), None)
        if registry is None:
            raise InputError(f"{folder} holds a {kind}; a {registries[0].kind} is needed here")
        if ":" in name and name != trust:
            raise InputError(
                f"the model in {folder} needs the code {name!r}, which opening it would run; "
                "if you trust that code, name it with trust=..."
            )
        model_class = registry.load(name, [*folders, Path.cwd()])
        entries = {entry["patient"]: entry for entry in content["patients"]}
        models = {who: restored(model_class, options, e["state"]) for who, e in entries.items()}
        spans = {who: TrainedSpan.from_state(e["trained_on"]) for who, e in entries.items()}
    except (InputError, PluginError):
        raise
    except Exception as error:
        raise damaged(folder, error) from error
    return Trained(kind, name, options, models, spans)


def _listed(patients: list[str]) -> str:
    more = len(patients) - _MOST_PATIENTS_NAMED
    return ", ".join(patients[:_MOST_PATIENTS_NAMED]) + (f" and {more} more" if more > 0 else "")
