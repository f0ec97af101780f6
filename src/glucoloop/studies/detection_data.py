"""The records that the detection papers are repeated on."""

import logging
from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.detectors.labels import labelled_histories
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, for_training, load_record
from glucoloop.learning.keras_runtime import require_keras
from glucoloop.scenarios.presets import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import simulate

Ready = TypeVar("Ready")

logger = logging.getLogger(__name__)


def ready_people(
    data: Data | None,
    prepare: Callable[[pd.DataFrame], Ready],
    *,
    people: int | None,
    days: int,
    seed: int,
) -> tuple[dict[str, Ready], str]:
    """The first `people` who can be prepared, or all; and a sentence on where the data is from."""
    require_keras()
    if data is None:
        names = [patient.name for patient in select_patients("adults")[:people]]
        record = simulate(AdaptiveMPC, preset("free-living"), names, days=days, seed=seed)
        source = f"Synthetic data: {days} days of free-living under adaptive-mpc, seed {seed}"
    else:
        record = load_record(data)
        labels = "the simulation's truth" if "true_carbs_g" in record else "its diary entries"
        source = f"Your data, with {labels} as labels"
    histories, problems = labelled_histories(record), []
    ready: dict[str, Ready] = {}
    for who, history in histories.items():
        if len(ready) == people:
            break
        try:
            ready[who] = prepare(for_training(history))
        except InputError as error:
            problems.append(f"cannot use {who}: {error}")
    if not ready:
        raise InputError(problems[0])
    for problem in problems:
        logger.warning(problem)
    return ready, f"{source}; people used: {len(ready)} of {len(histories)}."
