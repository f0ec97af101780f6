"""The cores that this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """A container sees all of its host's cores, and is then throttled to its quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    visible = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([visible, *map(math.ceil, _quotas_in_cores())])


def _quotas_in_cores() -> Iterator[float]:
    """Of this process's Linux control group and those above it, in version 1 or 2."""
    try:
        memberships = os.fsdecode(_OWN_GROUPS.read_bytes()).splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in memberships):
        if not controllers:
            root, files = _GROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, files = _GROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may know its group by the host's name for it, yet find it at the root.
        group = PurePosixPath(name.lstrip("/"))
        for folder in (root / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no limit is "max", -1, or no file
                numbers = " ".join((folder / file).read_text() for file in files)
                quota_us, period_us = map(int, numbers.split())
                if quota_us > 0:
                    yield quota_us / period_us
