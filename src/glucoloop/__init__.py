"""An open testbed for automated insulin delivery. Research software, not a medical device."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium

__version__ = "0.2.0"

# Loaded on first use: numba and pandas would cost every command a second.
_STUB = Path(__file__).with_suffix(".pyi").read_text("utf-8")
_HOME_OF = {name: home for home, name in re.findall(r"from (\S+) import (\w+) as", _STUB)}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'glucoloop' has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


gymnasium.register(
    id="glucoloop/T1D-v0",
    entry_point="glucoloop.sim.env:T1DEnv",
    vector_entry_point="glucoloop.sim.vector_env:T1DVectorEnv",
)
