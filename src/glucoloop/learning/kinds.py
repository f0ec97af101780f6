"""A kind of model, predictor or detector: its names, and how one is fitted and opened."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.data.loading import Data, load_record
from glucoloop.errors import InputError
from glucoloop.learning.models import fit_model, new_model
from glucoloop.learning.trained import Trained, load_models
from glucoloop.runtime.registry import Registry


@dataclass(frozen=True, kw_only=True)
class ModelKind(Registry):
    looks_ahead: bool  # the released protocol has a user's class say so by its horizon_min
    histories_of: Callable[..., dict[str, pd.DataFrame]]  # what `fit` gets of a record, by patient

    def includes(self, model_class: type, options: Mapping[str, Any]) -> bool:
        return ("horizon_min" in dir(new_model(model_class, options))) == self.looks_ahead

    def fit(
        self,
        model: str | type,
        data: Data,
        options: Mapping[str, Any] | None,
        folders: Sequence[Path],
    ) -> Any:
        model_class = self.load(model, [*folders, Path.cwd()]) if isinstance(model, str) else model
        history, *others = self.histories_of(load_record(data)).values()
        if others:
            raise InputError(
                f"expected the record of one patient, and got {1 + len(others)} patients"
            )
        return fit_model(model_class, options or {}, history)

    def open(self, model: Trained | str | Path, trust: str | None = None) -> Trained:
        trained = model if isinstance(model, Trained) else load_models([self], model, trust=trust)
        if trained.kind != self.kind:
            raise InputError(f"{trained.name} is a {trained.kind}; a {self.kind} is needed here")
        return trained
