"""The Node.js process that serves every `oref` controller of this Python process."""

import atexit
import json
import os
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Literal

from glucoloop.controllers.oref.package import checked_folder, find_folder, find_node
from glucoloop.errors import InputError, PluginError
from glucoloop.runtime.reads import unwatched

Form = Literal["quick", "plain"]  # the script that calls the package

_MAIN = Path(__file__).with_name("main.js")
_OLDEST_NODE = 18
_PATIENCE_S = 60.0  # for one answer
_TICK_S = 0.25
_CURE = "run the same command again, and a trial with a results folder resumes"

_shared: dict[tuple[Any, ...], "Node"] = {}
_starting = threading.Lock()


def shared_node(form: Form) -> "Node":
    """Started at first use, and again if it has ended."""
    # The package is checked against its pinned digest, so what is read here decides no result.
    with _starting, unwatched():
        program, folder = key = find_node(), find_folder()
        node = _shared.get((os.getpid(), form, *key))
        if node is None or not node.is_running():
            node = _shared[os.getpid(), form, *key] = Node(program, checked_folder(folder), form)
        return node


@atexit.register
def stop_all() -> None:
    for (owner, *_), node in _shared.items():
        if owner == os.getpid():  # a forked child leaves its parent's alone
            node.stop()


class Node:
    """Exchanges lines of JSON with main.js, which keeps the records of each batch."""

    def __init__(self, program: str, folder: Path, form: Form) -> None:
        self.finished: list[int] = []  # batches to forget, sent along with the next request
        self._batches, self._turn = count(), threading.Lock()
        self._waited_s: float | None = None
        self._has_hung = False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (as long-lived as the process)
        variables = {k: v for k, v in os.environ.items() if k != "NODE_OPTIONS"}
        # oref reads the hour in the local zone, and its reasons name that in the local language.
        variables |= {"TZ": "UTC", "LC_ALL": "C"}
        try:
            self._process = subprocess.Popen(
                [program, _MAIN, folder, form],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=variables,
            )
            threading.Thread(target=self._end_if_hung, daemon=True).start()
            self.version: str = self._exchange(b"")["node"]
            if int(self.version.partition(".")[0]) < _OLDEST_NODE:  # it would fail in mid-trial
                self.stop()
                raise PluginError(f"it is version {self.version}")
        except (OSError, PluginError) as error:
            raise InputError(
                f"{program} cannot run oref ({str(error).removesuffix('; ' + _CURE)}); install "
                f"Node.js {_OLDEST_NODE} or newer, or name one in the variable GLUCOLOOP_NODE"
            ) from error

    @property
    def pid(self) -> int:
        return self._process.pid

    def is_running(self) -> bool:
        return self._process.poll() is None

    def new_batch(self, people: list[dict[str, Any]]) -> int:
        batch = next(self._batches)
        self.ask(batch=batch, people=people)
        return batch

    def ask(self, **request: Any) -> dict[str, Any]:
        with self._turn:
            request["finished"] = [self.finished.pop() for _ in range(len(self.finished))]
            answer = self._exchange(json.dumps(request, allow_nan=False).encode() + b"\n")
        if "error" in answer:
            raise PluginError(f"oref0 failed with {answer['error']}")
        return answer

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._process.stdin, self._process.stdout, self._log):
            with suppress(OSError):
                file and file.close()

    def _exchange(self, line: bytes) -> dict[str, Any]:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        self._waited_s = 0.0
        try:
            requests.write(line)
            requests.flush()
            return dict(json.loads(answers.readline()))
        except (OSError, ValueError):
            raise PluginError(f"{self._why_it_ended()}; {_CURE}") from None
        except BaseException:
            self.stop()  # after Ctrl-C, its answer would be taken for that of the next request
            raise
        finally:
            self._waited_s = None

    def _end_if_hung(self) -> None:
        """Counts ticks and not the clock, which also runs while the whole job is suspended."""
        while self.is_running():
            time.sleep(_TICK_S)
            if (waited_s := self._waited_s) is not None:
                self._waited_s = waited_s + _TICK_S
                if waited_s >= _PATIENCE_S:
                    self._has_hung = True
                    self._process.kill()

    def _why_it_ended(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        errors = []
        if not self._log.closed:
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").splitlines()
            errors = [each.strip() for each in lines if "error" in each.lower()]
        self.stop()
        if self._has_hung:
            return f"Node.js gave no answer for {_PATIENCE_S:g} s, and was stopped"
        return ": ".join([f"Node.js ended with status {self._process.returncode}", *errors[:1]])
