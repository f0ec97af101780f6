"""The numba decorators, with the settings that every kernel shares.

There is no fast-math: it would let a patient's result depend on their place in a SIMD register,
and so on who else is in the batch.

A kernel holds no comprehension or inner function: with one, numba silently drops writes to the
arrays inside a record.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(r"^from (glucoloop[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk."""
    # numba notices edits to the function's own file only, yet compiles in the functions and the
    # constants of others. So the cache entry is named after all that the file imports.
    function.__qualname__ += "_" + _digest_with_imports(Path(inspect.getfile(function)))
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile into each caller, so that the caller's loop can be vectorised."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


@cache
def _digest_with_imports(file: Path) -> str:
    sources, waiting = {}, [file]
    while waiting:
        if (each := waiting.pop()) not in sources:
            sources[each], imported = _source_and_imports(each)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()[:8]


@cache
def _source_and_imports(file: Path) -> tuple[bytes, list[Path]]:
    source, imported = file.read_bytes(), []
    for module, names in _OWN_IMPORT.findall(source.decode()):
        place = Path(__file__).parents[2].joinpath(*module.split("."))
        imported += [place.with_suffix(".py"), place / "__init__.py"]
        imported += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
    return source, [each for each in imported if each.is_file()]
