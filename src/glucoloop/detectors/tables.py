"""Detections as a table: a row for each patient and time."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.detectors.protocol import KINDS
from glucoloop.detectors.streaming import detect_record
from glucoloop.detectors.training import DETECTORS
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, load_record
from glucoloop.learning.streaming import Fields
from glucoloop.learning.trained import Trained
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress

FORMAT_VERSION = 1
_BLANKS = {
    **{"meal_probability": np.nan, "meal_alarm": False, "meal_g": np.nan},
    **{"exercise_probability": np.nan, "exercise_alarm": False},
}

logger = logging.getLogger(__name__)


@shows_progress("Detecting")
def detect(
    model: Trained | str | Path,
    data: Data,
    *,
    model_of: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """What `model` finds at each step of `data`. What it does not look for is null, or false.

    `model_of` and `progress` are as in `evaluate`.
    """
    trained = DETECTORS.open(model)
    pairs, parts = list(trained.paired_with(load_record(data), model_of)), []
    for done, (owner, history) in enumerate(pairs, start=1):
        findings = findings_of(trained.models[owner], history)
        if kinds_in(findings):
            parts.append(history[["patient", "time"]].assign(**_BLANKS | findings))
        elif len(pairs) > 1:
            logger.warning("%s lacks the signals of %s", history["patient"].iloc[0], trained.name)
        if progress and parts:
            progress(done, len(pairs))
    if not parts:
        raise InputError(why_silent(trained.name, trained.models[pairs[0][0]], pairs[0][1]))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(meal_g=table["meal_g"].where(table["meal_alarm"]))


def findings_of(model: Any, history: pd.DataFrame) -> Fields:
    """Nothing, if the record has none of the columns that the model lists as its `needs`."""
    needs = list(getattr(model, "needs", ()))
    return {} if needs and history[needs].isna().all(axis=None) else detect_record(model, history)


def kinds_in(findings: Fields | pd.DataFrame) -> list[str]:
    """Those of which the detector could tell at some step."""
    return [k for k in KINDS if not np.isnan(findings.get(f"{k}_probability", np.nan)).all()]


def why_silent(name: str, model: Any, history: pd.DataFrame) -> str:
    lacking = [each for each in getattr(model, "needs", ["cgm_mgdl"]) if history[each].isna().all()]
    cause = f"has no {' and no '.join(lacking)}" if lacking else "lacks the signals that it reads"
    return f"{name} cannot tell at any step, for the record {cause}; use another detector"
