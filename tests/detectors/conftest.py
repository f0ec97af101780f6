import pytest

import glucoloop
from glucoloop.detectors.labels import labelled_histories
from glucoloop.scenarios.presets import preset


@pytest.fixture(scope="session")
def record(simulate):
    """Six weeks of one active person."""
    return simulate(preset("free-living", workouts={"per_week": 6}), ["adult#002"], days=42, seed=5)


@pytest.fixture(scope="session")
def history(record):
    return labelled_histories(record)["adult#002"]


@pytest.fixture(scope="session")
def trained(record):
    return {name: glucoloop.train(name, record, hold_back=1 / 3) for name in ("meal", "activity")}
