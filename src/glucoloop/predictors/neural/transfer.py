"""Pre-train one network on many people, for each person's own to start from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from glucoloop.errors import InputError
from glucoloop.learning.history import Data, by_patient, for_training, load_record
from glucoloop.learning.models import new_model
from glucoloop.learning.progress import reporting_fits
from glucoloop.learning.span import TrainedSpan, recordings
from glucoloop.learning.trained import Trained
from glucoloop.predictors.neural.predictor import Neural
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.parallel import Progress

POOLED = "pooled"


def pretrain(
    model: str,
    data: Data,
    *,
    options: Mapping[str, Any] | None = None,
    patients: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Trained:
    """Fit one network on everyone in `data`. Save it, and name its folder as `pretrained`."""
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
