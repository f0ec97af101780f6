"""Fit predictors by name, and open saved ones."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.learning.history import history
from glucoloop.learning.models import fit_model
from glucoloop.learning.trained import load_models, train_models
from glucoloop.registry import Registry

PREDICTORS = Registry(
    "predictor",
    {
        "last-value": "glucoloop.predictors.baselines:LastValue",
        "linear-trend": "glucoloop.predictors.baselines:LinearTrend",
        "arx": "glucoloop.predictors.baselines:ARX",
        "seasonal": "glucoloop.predictors.seasonal.predictor:Seasonal",
    },
)


def fit_predictor(
    predictor: str | type,
    record: pd.DataFrame,
    *,
    options: Mapping[str, Any] | None = None,
    folders: Sequence[Path] = (),
) -> Any:
    """Fit a class, a registered name or a `module:Class` on the record of one patient."""
    if isinstance(predictor, str):
        predictor = PREDICTORS.load(predictor, [*folders, Path.cwd()])
    return fit_model(predictor, options or {}, history(record))


train_predictors = partial(train_models, PREDICTORS)
load_predictors = partial(load_models, [PREDICTORS])
