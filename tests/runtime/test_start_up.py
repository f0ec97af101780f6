"""`ray.init` is a mock here, which asks Ray's own code what it would do. No Ray is started."""

import ntpath
import os
import posixpath
import sys
import tomllib
from pathlib import Path
from unittest.mock import Mock, patch

import pytest
from packaging.requirements import Requirement

from glucoloop import InputError, ray_cluster
from glucoloop.runtime import parallel, private_ray
from glucoloop.trials.cache import CacheUse, ModelCache

MIB, GIB = 2**20, 2**30


@pytest.fixture
def ray(monkeypatch):
    with private_ray.environment(private_ray._LOOPBACK_ONLY):
        ray = pytest.importorskip("ray")
    monkeypatch.setattr(ray, "init", Mock())
    monkeypatch.setattr(ray, "shutdown", Mock())
    monkeypatch.setattr(private_ray, "_start_sweeper", Mock())
    monkeypatch.setattr(parallel.socket, "create_connection", Mock())
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    return ray


def asked_during_init(ray, start, question):
    answers = []
    ray.init.side_effect = lambda **options: answers.append(question(options))
    with start:
        return answers[0]


@pytest.mark.parametrize("paths", [posixpath, ntpath])
def test_ray_finds_the_file_that_keeps_it_from_asking_the_cloud(ray, monkeypatch, tmp_path, paths):
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    before = dict(os.environ)
    file = asked_during_init(
        ray, private_ray.embedded_ray(2), lambda _: paths.expanduser("~/ray_bootstrap_config.yaml")
    )
    assert Path(file).is_file()
    assert dict(os.environ) == before


def test_workers_keep_run_ins_in_the_users_cache(ray, monkeypatch):
    monkeypatch.delenv("GLUCOLOOP_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    cache = ModelCache(CacheUse(), None, ())
    on_workers = asked_during_init(ray, private_ray.embedded_ray(2), lambda _: cache._folder("a"))
    assert on_workers == cache._folder("a")


def test_ray_does_not_look_for_a_tpu_to_ask_the_cloud_about(ray):
    from ray._private.accelerators import TPUAcceleratorManager
    from ray._private.resource_and_label_spec import ResourceAndLabelSpec

    def accelerator(options):
        find = ResourceAndLabelSpec._get_current_node_accelerator
        return find(options["num_gpus"], options.get("resources", {}))[0]

    with patch.object(TPUAcceleratorManager, "get_current_node_num_accelerators", return_value=4):
        assert asked_during_init(ray, private_ray.embedded_ray(2), accelerator) is None


@pytest.mark.parametrize(
    ("platform", "workers", "memory", "shared_memory", "size"),
    [
        ("linux", 2, 64 * GIB, 32 * GIB, 512 * MIB),
        ("linux", 64, 256 * GIB, 128 * GIB, 16 * GIB),
        ("linux", 64, 256 * GIB, 64 * MIB, 10**10),
        ("linux", 64, 10**9, 64 * MIB, 3 * 10**8),
        ("darwin", 9, 64 * GIB, 0, 2 * GIB),
        ("win32", 16, 64 * GIB, 0, 4 * GIB),
    ],
)
def test_ray_accepts_the_object_store(
    ray, tmp_path, platform, workers, memory, shared_memory, size
):
    def store_size(options):
        with (
            patch.object(sys, "platform", platform),
            patch("ray._private.utils.get_shared_memory_bytes", return_value=shared_memory),
            patch("ray._common.utils.get_system_memory", return_value=memory),
        ):
            wanted = options.get("object_store_memory")
            size = ray._private.utils.resolve_object_store_memory(memory, wanted)
            return ray._private.services.determine_plasma_store_config(size, str(tmp_path))[2]

    assert asked_during_init(ray, private_ray.embedded_ray(workers), store_size) == size


@pytest.mark.parametrize("address", [None, "auto"])
def test_uv_does_not_take_over_the_workers_but_is_left_to_the_users_own_ray(ray, address):
    def workers_environment(_):
        return ray._private.worker._maybe_modify_runtime_env(None, False)

    start = parallel._existing_ray(address) if address else private_ray.embedded_ray(2)
    with patch.multiple(
        "ray._private.runtime_env.uv_runtime_env_hook",
        _get_uv_run_cmdline=lambda: ["uv", "run", "glucoloop"],
        hook=lambda _: "built by uv",
    ):
        assert asked_during_init(ray, start, workers_environment) is None
        assert workers_environment(None) == "built by uv"


def test_a_variable_cannot_turn_joining_a_cluster_into_starting_an_open_one(ray, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "local")
    with ray_cluster("auto"), pytest.raises(InputError, match="HOST:PORT"):
        list(parallel.map_shards(abs, [-1], 1))
    ray.init.assert_not_called()


def test_a_failed_start_is_one_line(ray):
    ray.init.side_effect = ValueError("too little\nmemory")
    with pytest.raises(InputError, match=r"\(too little memory\); use one worker"):
        private_ray.embedded_ray(2).__enter__()
    ray.shutdown.assert_called_once()


@pytest.mark.parametrize(
    ("workers", "address", "warning"),
    [(None, None, ""), (1, None, ""), (4, None, "workers need Ray"), (None, "auto", "needs Ray")],
)
def test_without_ray_the_work_is_done_here(monkeypatch, caplog, workers, address, warning):
    monkeypatch.setitem(sys.modules, "ray", None)
    with ray_cluster(address):
        workers = parallel.choose_workers(workers, worth_starting_ray=True)
        assert list(parallel.map_shards(abs, [-1, -2, -3], workers)) == [1, 2, 3]
    assert warning in caplog.text if warning else not caplog.text


def test_ray_is_required_only_where_it_is_built():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (ray,) = (each for each in map(Requirement, project["dependencies"]) if each.name == "ray")
    built = ["linux x86_64", "linux aarch64", "darwin arm64", "win32 AMD64"]
    for platform in [*built, "darwin x86_64", "win32 ARM64"]:
        markers = dict(zip(["sys_platform", "platform_machine"], platform.split(), strict=True))
        assert ray.marker.evaluate(markers) == (platform in built)
