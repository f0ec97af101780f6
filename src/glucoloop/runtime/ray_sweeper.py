"""A script that waits for its input to close, and then ends what is left of a private Ray.

The input closes however the driver ends. Ray's processes are known by the private HOME, given as
the argument, that nothing else has. Without Linux's /proc it finds none.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path


def sweep(home: str) -> None:
    mark = b"HOME=" + os.fsencode(home)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if mark in (process / "environ").read_bytes().split(b"\0"):
                os.kill(int(process.name), signal.SIGKILL)


if __name__ == "__main__":
    sys.stdin.read()
    sweep(sys.argv[1])
