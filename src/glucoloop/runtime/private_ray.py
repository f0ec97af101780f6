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

from glucoloop.errors import InputError

_OBJECT_STORE_BYTES_PER_WORKER = 256 * 2**20
# Without these Ray listens on the outside address and asks cloud metadata services who it is.
_LOOPBACK_ONLY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Under `uv run`, Ray would upload the current folder and have uv build each worker's environment.
NO_UV_HOOK: dict[str, int] = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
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
    home = _private_home()
    private = {**_LOOPBACK_ONLY, **ONE_THREAD, "HOME": home, "USERPROFILE": home}  # Windows's HOME
    private["SPT_NOENV"] = "1"  # or a process's title overwrites the HOME that marks it as ours
    # The run-in cache has to outlast the private home.
    private["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    with environment(private):
        import ray

        # A limit and not a size, so that Ray also heeds free memory, /dev/shm and macOS's cap.
        store = {"DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES": workers * _OBJECT_STORE_BYTES_PER_WORKER}
        try:
            with ray_constants(ray, NO_UV_HOOK | store):
                ray.init(
                    address="local",
                    include_dashboard=False,
                    num_cpus=workers,
                    num_gpus=0,
                    resources={"TPU": 0},  # on finding one, Ray asks a metadata service about it
                    logging_level=logging.ERROR,
                )
        except Exception as error:
            ray.shutdown()
            raise InputError(f"cannot start Ray ({in_brief(error)}); use one worker") from error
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


def in_brief(error: Exception) -> str:
    return " ".join(str(error).split()[:40])


@contextmanager
def ray_constants(ray: Any, changes: Mapping[str, int]) -> Iterator[None]:
    """Ray reads their environment variables on import, which may have happened already."""
    constants = vars(ray._private.ray_constants)
    before = {name: constants[name] for name in changes if name in constants}
    constants.update(changes)
    try:
        yield
    finally:
        constants.update(before)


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
