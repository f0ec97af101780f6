"""The numba decorators, with the settings that every kernel shares.

There is no fast-math: it would let a patient's result depend on their place in a SIMD register,
and so on who else is in the batch.

A kernel holds no comprehension or inner function: with one, numba silently drops writes to the
arrays inside a record.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk."""
    # numba notices edits to the function's own file only. Naming the cache entry after all
    # kernels of the package and its parent keeps an edited callee from running as stale code.
    function.__qualname__ += "_" + _kernel_digest(Path(inspect.getfile(function)).parent)
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile into each caller, so that the caller's loop can be vectorised."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


@cache
def _kernel_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted([*package.glob("*.py"), *package.parent.glob("*.py")]):
        source = path.read_bytes()
        if b"glucoloop.compiled" in source or b"numba" in source:
            digest.update(source)
    return digest.hexdigest()[:8]
