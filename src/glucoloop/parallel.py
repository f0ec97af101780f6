"""Map a function over shards, in this process or on a Ray that stays on this machine."""

import atexit
import logging
import os
import pickle
import secrets
import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from glucoloop.errors import InputError, PluginError
from glucoloop.user_code import import_root, user_modules

Shard = TypeVar("Shard")
Result = TypeVar("Result")

# Called with the work done so far and the total, in any unit.
Progress = Callable[[int, int], None]

MAX_WORKERS = 1024
_SHARDS_IN_FLIGHT_PER_WORKER = 2
_OBJECT_STORE_BYTES_PER_WORKER = 256 * 2**20
# Without these Ray listens on the outside address and asks cloud metadata services who it is.
_LOOPBACK_ONLY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

logger = logging.getLogger(__name__)


def choose_workers(workers: int | None, *, worth_starting_ray: bool) -> int:
    """The user's choice if there is one; otherwise every core, for a job that repays the start."""
    if workers is None:
        return _usable_cores() if worth_starting_ray else 1
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers should be between 1 and {MAX_WORKERS} (got {workers})")
    return workers


def map_shards(
    function: Callable[[Shard], Result], shards: Sequence[Shard], workers: int
) -> Generator[Result, None, None]:
    """Yield `function(shard)` for each shard, in order. Closing the generator stops Ray."""
    workers = min(workers, len(shards))
    if workers <= 1 or _ray_would_leave_loopback():
        yield from map(function, shards)
        return
    with _ray_session(workers) as ray:
        remote = ray.remote(_run_on_worker)
        roots = sorted({str(import_root(*each)) for each in user_modules().items()})
        in_flight: deque[Any] = deque()
        for shard in shards:
            in_flight.append(remote.remote(roots, _pack(ray, function, shard)))
            if len(in_flight) >= workers * _SHARDS_IN_FLIGHT_PER_WORKER:
                yield _result_or_raise(ray.get(in_flight.popleft()))
        while in_flight:
            yield _result_or_raise(ray.get(in_flight.popleft()))


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _pack(ray: Any, function: Callable[[Any], Any], shard: Any) -> bytes:
    """Packed by hand, as the worker has to find the user's modules before it unpacks."""
    try:
        return bytes(ray.cloudpickle.dumps((function, shard)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"cannot send the work to a worker ({error}); use one worker") from error


def _run_on_worker(import_roots: Sequence[str], packed: bytes) -> Any:
    sys.path += [root for root in import_roots if root not in sys.path]
    function, shard = pickle.loads(packed)
    # Raised on the worker, the one-line message would come back buried in Ray's traceback.
    try:
        return function(shard)
    except (InputError, PluginError) as error:
        return error


def _result_or_raise(outcome: Any) -> Any:
    if isinstance(outcome, InputError | PluginError):
        raise outcome
    return outcome


def _ray_would_leave_loopback() -> bool:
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
def _ray_session(workers: int) -> Iterator[Any]:
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]  # the caller's own Ray is theirs to stop
        return
    private = {**_LOOPBACK_ONLY, **dict.fromkeys(_THREAD_LIMITS, "1"), "HOME": _private_home()}
    with _environment(private):
        import ray

        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=workers,
            num_gpus=0,
            object_store_memory=workers * _OBJECT_STORE_BYTES_PER_WORKER,
            logging_level=logging.ERROR,
        )
    try:
        yield ray
    finally:
        with _environment(private):
            ray.shutdown()


@cache
def _private_home() -> str:
    """One for the life of the process: Ray reads its token there once, and then remembers it."""
    home = tempfile.mkdtemp(prefix="glucoloop-ray-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    # Given a cluster file, Ray does not look for a cloud provider.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    # Ray would make this token itself, and announce it on the user's terminal.
    Path(home, ".ray").mkdir()
    Path(home, ".ray", "auth_token").write_text(secrets.token_hex(32))
    return home


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)
