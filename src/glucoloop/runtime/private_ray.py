"""Start a Ray that belongs to this process and stays on this machine."""

import atexit
import logging
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

_OBJECT_STORE_BYTES_PER_WORKER = 256 * 2**20
# Without these Ray listens on the outside address and asks cloud metadata services who it is.
_LOOPBACK_ONLY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
ONE_THREAD = {
    **{f"{each}_NUM_THREADS": "1" for each in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    **{f"TF_NUM_{each}_THREADS": "1" for each in ("INTRAOP", "INTEROP")},
}

logger = logging.getLogger(__name__)


def ray_would_leave_loopback() -> bool:
    """Ray reads its network mode once, on import, and the caller may have imported it first."""
    ray = sys.modules.get("ray")
    if ray is None or ray.is_initialized() or not ray._private.ray_constants.ENABLE_RAY_CLUSTER:
        return False
    logger.warning(
        "running in one process: Ray was imported earlier and would listen on the network; "
        "set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 before importing it, or call ray.init yourself"
    )
    return True


@contextmanager
def embedded_ray(workers: int) -> Iterator[Any]:
    private = {**_LOOPBACK_ONLY, **ONE_THREAD, "HOME": _private_home()}
    private["SPT_NOENV"] = "1"  # or a process's title overwrites the HOME that marks it as ours
    with environment(private):
        import ray

        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=workers,
            num_gpus=0,
            object_store_memory=workers * _OBJECT_STORE_BYTES_PER_WORKER,
            logging_level=logging.ERROR,
        )
    sweeper = _start_sweeper()
    try:
        yield ray
    finally:
        with environment(private):
            ray.shutdown()
        sweeper.communicate()


def _start_sweeper() -> subprocess.Popen[bytes]:
    """If this process is killed, Ray's agents would linger for a minute."""
    script = Path(__file__).with_name("ray_sweeper.py")
    return subprocess.Popen(
        [sys.executable, "-I", script, _private_home()],
        stdin=subprocess.PIPE,
        start_new_session=True,
    )


@cache
def _private_home() -> str:
    """One for the life of the process: Ray reads its token there once, and then remembers it."""
    home = tempfile.mkdtemp(prefix="glucoloop-ray-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    # Given a cluster file, Ray does not look for a cloud provider.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    # Ray would make this token itself, and announce it on the user's terminal.
    Path(home, ".ray").mkdir(0o700)
    token = Path(home, ".ray", "auth_token")
    token.touch(0o600)
    token.write_text(secrets.token_hex(32))
    return home


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)
