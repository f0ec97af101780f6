"""Let a slow fit move the progress bar of whoever called it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from glucoloop.runtime.parallel import Progress

_current: ContextVar[Progress | None] = ContextVar("fit_progress", default=None)


@contextmanager
def reporting_fits(progress: Progress | None) -> Iterator[None]:
    token = _current.set(progress)
    try:
        yield
    finally:
        _current.reset(token)


def fit_progress() -> Progress | None:
    """Where the fit in hand reports. On a worker there is nowhere."""
    return _current.get()
