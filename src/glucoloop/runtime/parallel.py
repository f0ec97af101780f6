"""Map a function over shards, in this process, on a private Ray, or on the user's cluster."""

import logging
import os
import re
import socket
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, TypeVar

from glucoloop.errors import InputError, PluginError
from glucoloop.runtime.private_ray import (
    NO_UV_HOOK,
    ONE_THREAD,
    embedded_ray,
    environment,
    in_brief,
    ray_constants,
    ray_would_leave_loopback,
)
from glucoloop.runtime.resources import usable_cores
from glucoloop.runtime.shipping import OtherCodeError, Parcel

Shard = TypeVar("Shard")
Result = TypeVar("Result")

# Called with the work done so far and the total, in any unit.
Progress = Callable[[int, int], None]

MAX_WORKERS = 1024
_SHARDS_IN_FLIGHT_PER_CORE = 2
_RETRIES = 3
_CONNECT_TIMEOUT_S = 10

_cluster_address: ContextVar[str | None] = ContextVar("cluster_address", default=None)
_kept: ContextVar["_Kept | None"] = ContextVar("kept_workers", default=None)

logger = logging.getLogger(__name__)


@contextmanager
def ray_cluster(address: str | None) -> Iterator[None]:
    """Within this, work runs on the Ray cluster at `address`. None changes nothing."""
    if address is not None and address != "auto":
        _host_and_port(address)
    token = _cluster_address.set(address or _cluster_address.get())
    try:
        yield
    finally:
        _cluster_address.reset(token)


@dataclass
class _Kept:
    exits: ExitStack
    workers: int
    ray: Any = None
    is_embedded: bool = False


@contextmanager
def keeping_workers(workers: int) -> Iterator[None]:
    """Within this, the first `map_shards` on Ray starts `workers`, which serve the later ones."""
    with ExitStack() as exits:
        token = _kept.set(_kept.get() or _Kept(exits, workers))
        try:
            yield
        finally:
            _kept.reset(token)


def choose_workers(workers: int | None, *, worth_starting_ray: bool) -> int:
    """The user's choice if there is one; otherwise every core, for a job that repays the start."""
    if workers is None and _cluster_address.get():
        return MAX_WORKERS
    if workers is None:
        return usable_cores() if worth_starting_ray and find_spec("ray") else 1
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers should be between 1 and {MAX_WORKERS} (got {workers})")
    return workers


def map_shards(
    function: Callable[[Shard], Result], shards: Sequence[Shard], workers: int
) -> Generator[Result, None, None]:
    """Yield `function(shard)` for each shard, in order. Closing the generator stops Ray."""
    workers, address = min(workers, len(shards)), _cluster_address.get()
    if not shards or not _runs_on_ray(workers, address):
        yield from map(function, shards)
        return
    done = 0
    try:
        with closing(_map_on_ray(function, shards, workers, address)) as results:
            for result in results:
                yield result
                done += 1
    except OtherCodeError:
        logger.warning(
            "running in one process: workers import your modules from their files, which do not "
            "give the code and values that are loaded here; reload them, and pass values as options"
        )
        yield from map(function, shards[done:])


def _map_on_ray(
    function: Callable[[Shard], Result], shards: Sequence[Shard], workers: int, address: str | None
) -> Generator[Result, None, None]:
    with ExitStack() as exits:
        kept = _kept.get() or _Kept(exits, workers)
        if not kept.ray:
            kept.is_embedded = not address and not _is_ray_running()
            start = embedded_ray(kept.workers) if kept.is_embedded else _existing_ray(address)
            kept.ray = kept.exits.enter_context(start)
        ray, is_embedded = kept.ray, kept.is_embedded
        remote = ray.remote(max_retries=_RETRIES)(_run_on_worker)
        cores = max(int(ray.cluster_resources().get("CPU", 0)), 1)
        most_in_flight = workers if workers < cores else cores * _SHARDS_IN_FLIGHT_PER_CORE
        in_flight: deque[Any] = deque()
        try:
            for shard in shards:
                pickler = ray.cloudpickle.CloudPickler
                parcel = Parcel.of((function, shard), pickler, shares_disk=is_embedded)
                in_flight.append(remote.remote(parcel))
                if len(in_flight) >= most_in_flight:
                    yield _result(ray, in_flight.popleft())
            while in_flight:
                yield _result(ray, in_flight.popleft())
        finally:
            for unwanted in in_flight if ray.is_initialized() else ():
                ray.cancel(unwanted)


def _runs_on_ray(workers: int, address: str | None) -> bool:
    if workers <= 1 and not address:
        return False
    if not find_spec("ray"):
        logger.warning(
            "running in one process: %s Ray, which is not installed "
            "(it is not built for Intel Macs or for Windows on ARM)",
            "a cluster needs" if address else "several workers need",
        )
        return False
    return bool(address) or not ray_would_leave_loopback()


def _run_on_worker(parcel: Parcel) -> Any:
    if "numba" not in sys.modules:  # it refuses a change once it has started
        os.environ.update(ONE_THREAD)
    try:
        function, shard = parcel.unpack()
        return function(shard)
    except (InputError, PluginError, OtherCodeError) as error:
        return error  # raised here, its one line would come back buried in Ray's traceback


def _result(ray: Any, task: Any) -> Any:
    try:
        outcome = ray.get(task)
    except (ray.exceptions.WorkerCrashedError, ray.exceptions.OutOfMemoryError) as error:
        raise PluginError(
            f"a worker died {_RETRIES + 1} times on one shard ({type(error).__name__}): memory ran "
            "out or a plug-in ended its process; try fewer workers"
        ) from error
    except ray.exceptions.RaySystemError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"Ray failed ({cause}); is glucoloop installed on every node?") from error
    if isinstance(outcome, InputError | PluginError | OtherCodeError):
        raise outcome
    return outcome


def _is_ray_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def _host_and_port(address: str) -> tuple[str, int]:
    """Anything else, "local" above all, would make Ray start an instance open to the network."""
    found = re.fullmatch(r"(?:ray://)?\[?([\w.:-]+?)]?:(\d{1,5})", address)
    if not found or int(found[2]) > 65535:
        raise InputError(f'a Ray address is HOST:PORT, ray://HOST:PORT or "auto" (got {address!r})')
    return found[1], int(found[2])


@contextmanager
def _existing_ray(address: str | None) -> Iterator[Any]:
    if _is_ray_running() or address is None:
        yield sys.modules["ray"]  # the caller's own connection is theirs to close
        return
    try:
        if address == "auto":  # Ray would follow this variable even to "local"
            address = os.environ.get("RAY_ADDRESS") or address
        if address != "auto":  # Ray itself would keep trying for many minutes
            socket.create_connection(_host_and_port(address), _CONNECT_TIMEOUT_S).close()
        with environment({"RAY_USAGE_STATS_ENABLED": "0"}):
            import ray

            with ray_constants(ray, NO_UV_HOOK):
                ray.init(address=address, logging_level=logging.ERROR)
    except Exception as error:
        raise InputError(f"cannot join a Ray cluster at {address}: {in_brief(error)}") from error
    try:
        yield ray
    finally:
        ray.shutdown()
