"""Transfer learning (section 3.2.6): rank the inputs, and pre-train one network on many people."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, by_patient, for_training, load_record
from glucoloop.learning.models import new_model, reporting_fits
from glucoloop.learning.span import TrainedSpan, recordings
from glucoloop.learning.trained import Trained
from glucoloop.predictors.neural.inputs import SOURCES, Examples
from glucoloop.predictors.neural.predictor import Neural
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress

POOLED = "pooled"
_STEPS_AHEAD = 30 // STEP_MIN
_MOST_ROWS = 10_000


@shows_progress("Pre-training")
def pretrain(
    model: str,
    data: Data,
    *,
    options: Mapping[str, Any] | None = None,
    patients: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Trained:
    """Fit one network on everyone in `data`. Save it, and name its folder as `pretrained`.

    `model`, `options`, `patients` and `progress` are as in `train`.
    """
    model_class, options = PREDICTORS.load(model), dict(options or {})
    if not issubclass(model_class, Neural):
        raise InputError(f"{model} cannot be pre-trained; choose a network, such as seq2seq-bilstm")
    network = new_model(model_class, options)
    record = load_record(data)
    histories = by_patient(record, patients)
    with reporting_fits(progress):
        network.fit_pooled(list(map(for_training, histories.values())), network.pretrained())
    first, *others = map(TrainedSpan.of, recordings(record, histories).values())
    span = replace(first, shared=(*others, *network.pretrained_on()))
    return Trained(PREDICTORS.kind, model, options, {POOLED: network}, {POOLED: span})


def rank_inputs(data: Data, *, cumulative: float = 0.99, seed: int = 0) -> pd.DataFrame:
    """Each input's share in explaining the next 30 minutes' change, by gradient boosting.

    `selected` marks the first inputs whose shares reach `cumulative`. `data` should hold training
    rows only; `seed` draws the rows and the trees.
    """
    from sklearn.ensemble import GradientBoostingRegressor

    if not 0 < cumulative <= 1:
        raise InputError(f"cumulative is a share above 0 and up to 1 (got {cumulative:g})")
    histories = [for_training(each) for each in by_patient(load_record(data)).values()]
    examples = Examples.of(histories, 1, _STEPS_AHEAD)
    rows = np.flatnonzero(~np.isnan(examples.changes_mgdl[:, -1]))
    generator = np.random.default_rng(seed)
    rows = generator.permutation(rows)[:_MOST_ROWS]
    channels = pd.DataFrame(examples.channels[rows, -1])
    trees = GradientBoostingRegressor(
        subsample=0.5, max_features=0.5, random_state=generator.integers(2**31)
    )
    trees.fit(channels.fillna(channels.mean()).fillna(0), examples.changes_mgdl[rows, -1])
    shares = pd.Series(trees.feature_importances_).groupby(list(SOURCES)).sum()
    table = shares.sort_values(ascending=False).rename_axis("input").reset_index(name="importance")
    reached = table["importance"].cumsum()
    is_needed = (reached - table["importance"] < cumulative) & (table["importance"] > 0)
    return table.assign(cumulative=reached, selected=is_needed)
