"""A progress bar for Jupyter, which needs no widget."""

import functools
import inspect
import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_REDRAW_S = 0.1

_is_shown: ContextVar[bool] = ContextVar("is_shown", default=False)
_bar_of_cell: dict[int, Any] = {}  # the last cell's alone: a loop of trials shares one bar


def shows_progress(
    description: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """In a notebook, give the function a bar for its `progress`, unless the caller has one."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def showing(*values: Arguments.args, **named: Arguments.kwargs) -> Result:
            shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
            if not hasattr(shell, "kernel") or _is_shown.get():
                return function(*values, **named)
            call = inspect.signature(function).bind(*values, **named)
            if call.arguments.get("progress") is None:
                call.arguments["progress"] = _bar(description, shell)
            token = _is_shown.set(True)  # the work inside it is no job of its own
            try:
                return function(*call.args, **call.kwargs)
            finally:
                _is_shown.reset(token)

        return showing

    return decorate


def _bar(description: str, shell: Any) -> Callable[[int, int], None]:
    display, drawn_s = sys.modules["IPython"].display.display, -_REDRAW_S

    def report(done: int, total: int) -> None:
        nonlocal drawn_s
        if done < total and time.monotonic() - drawn_s < _REDRAW_S:
            return
        drawn_s, text = time.monotonic(), f"{description}: {done / max(total, 1):.0%}"
        html = f'<progress value="{done}" max="{total}"></progress> {text}'
        forms = {"text/html": html, "text/plain": text}
        if handle := _bar_of_cell.get(shell.execution_count):
            handle.update(forms, raw=True)
        else:
            _bar_of_cell.clear()
            _bar_of_cell[shell.execution_count] = display(forms, raw=True, display_id=True)

    return report
