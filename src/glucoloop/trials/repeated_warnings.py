"""Keep a job of many trials from repeating their warnings."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def warning_once() -> Iterator[None]:
    """Within this, an arm that is planned or run many times gives each warning once."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(said)
        said.add(record.getMessage())
        return len(said) > count

    names = ("trials.arms", "trials.arm_models", "trials.reuse", "runtime.parallel")
    loggers = [logging.getLogger(f"glucoloop.{name}") for name in names]
    for each in loggers:
        each.addFilter(is_new)
    try:
        yield
    finally:
        for each in loggers:
            each.removeFilter(is_new)
