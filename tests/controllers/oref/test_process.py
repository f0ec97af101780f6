"""Installing the package, and the life of the Node.js process."""

import copy
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from datetime import timedelta
from pathlib import Path

import pandas as pd
import psutil
import pytest

import glucoloop
from glucoloop import Arm, InputError, Observation, Therapy, Trial, run_trial
from glucoloop.controllers import Oref, install_oref
from glucoloop.controllers.oref import node, package
from glucoloop.errors import PluginError
from glucoloop.sim.cohort import START_TIME
from glucoloop.sim.patients import select_patients

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses shell scripts and signals")

THERAPY = Therapy.stack([select_patients("adult#001")[0].therapy])
TRIAL = Trial(days=1, patients="adult#001", scenario="free-living", arms=[Arm("oref")])
TWO_ARMS = TRIAL.updated(arms=[Arm("oref"), Arm("oref", name="high", options={"target_mgdl": 130})])


@pytest.fixture(autouse=True)
def _own_processes():
    yield
    for (_, _, program, folder), each in node._shared.items():
        if "pytest" in f"{program}{folder}":
            each.stop()


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """Gives the folder of the real installation, which is then out of sight."""
    real = package.find_folder()
    monkeypatch.setenv("GLUCOLOOP_CACHE", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a cache"))
    return real


def script(file, text):
    file.write_text(f"#!/bin/sh\n{text}\n")
    file.chmod(0o755)
    return str(file)


def node_that_first_runs(code, folder, monkeypatch):
    (folder / "first.js").write_text(code)
    line = f'exec "{package.find_node()}" --require "{folder}/first.js" "$@"'
    monkeypatch.setenv("GLUCOLOOP_NODE", script(folder / "node", line))


def claiming_version(version):
    return f"Object.defineProperty(process.versions, 'node', {{value: '{version}'}})"


def run(trial, out=None, **keywords):
    return run_trial(trial, out, **{"workers": 1, "report": False} | keywords)


@pytest.mark.parametrize("missing", ["node", "package"])
def test_a_trial_is_refused_before_it_starts(missing, cli, tmp_path, monkeypatch, request):
    if missing == "node":
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.delenv("GLUCOLOOP_NODE", raising=False)
    else:
        request.getfixturevalue("empty_cache")
    file = tmp_path / "trial.toml"
    file.write_text('scenario = "free-living"\narms = [{controller="pid"}, {controller="oref"}]')
    status, _, error = cli("run", file, "--out", tmp_path / "out")
    assert (status, error.count("\n")) == (2, 1)
    assert "arms[2].controller" in error and "'glucoloop install oref'" in error
    assert list(tmp_path.iterdir()) == [file]
    assert len(run(TRIAL.updated(arms=[Arm("pid")])).summary) == 1


def test_a_node_that_cannot_run_it_is_refused(tmp_path, monkeypatch):
    old = script(tmp_path / "node", "echo 'SyntaxError: Unexpected token' >&2; exit 1")
    monkeypatch.setenv("GLUCOLOOP_NODE", old)
    with pytest.raises(InputError, match=r"status 1: SyntaxError.*Node\.js 18 or newer"):
        run(TRIAL)


def test_a_node_that_starts_but_is_too_old_is_refused(tmp_path, monkeypatch):
    node_that_first_runs(claiming_version("16.20.2"), tmp_path, monkeypatch)
    with pytest.raises(InputError, match=r"it is version 16\.20\.2.*Node\.js 18 or newer"):
        run(TRIAL, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def npm(empty_cache, tmp_path, monkeypatch):
    """A stand-in, which hands out archives of two small packages that are pinned for the test."""
    store, pins = tmp_path / "store", {}
    for name in ("oref0", "lodash"):
        (store / "node_modules" / name).mkdir(parents=True)
        (store / "node_modules" / name / "index.js").write_text(f"// {name}")
        with tarfile.open(store / f"{name}-1.tgz", "w:gz") as archive:
            archive.add(store / "node_modules" / name, "package")
        pins[name] = "1", package._integrity(store / f"{name}-1.tgz")
    monkeypatch.setattr(package, "_PINNED", pins)
    monkeypatch.setattr(package, "_INSTALLED_DIGEST", package._digest(store))
    script(store / "npm", f'echo "$@" >> "{store}/calls"; cp "{store}"/*.tgz .')
    monkeypatch.setenv("PATH", f"{store}{os.pathsep}{os.environ['PATH']}")
    return store


def test_install_downloads_once_without_scripts_and_repairs(npm, cli):
    status, output, _ = cli("install", "oref")
    file = package.find_folder() / "node_modules/oref0/index.js"
    assert (status, file.read_text()) == (0, "// oref0")
    assert str(install_oref()) in output
    (call,) = (npm / "calls").read_text().splitlines()
    assert call.startswith("pack --ignore-scripts")
    file.write_text("edited")
    install_oref()
    assert file.read_text() == "// oref0"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ('cp "$(dirname "$0")"/*.tgz .; echo >> lodash-1.tgz', "lodash-1.tgz is not the pinned"),
        ("echo npm error code ENOTFOUND >&2; exit 1", "could not download oref0 .*ENOTFOUND"),
    ],
)
def test_a_failed_install_leaves_nothing(npm, tmp_path, fault, message):
    script(npm / "npm", fault)
    with pytest.raises(InputError, match=message):
        install_oref()
    assert not list((tmp_path / "a cache/glucoloop").iterdir())


def test_results_are_reused_until_node_or_the_package_changes(tmp_path, monkeypatch, caplog):
    out, real = tmp_path / "out", package.find_folder()
    run(TRIAL, out)
    versions = json.loads((out / "manifest.json").read_text())["library_versions"]
    wanted = subprocess.check_output([package.find_node(), "--version"], text=True).strip()
    assert (versions["oref0"], f"v{versions['node']}") == ("0.7.1", wanted)

    monkeypatch.setenv("GLUCOLOOP_CACHE", str(tmp_path))
    moved = shutil.copytree(real, tmp_path / real.name)
    run(TRIAL, out)
    assert "holds this trial's results already" in caplog.text

    with monkeypatch.context() as patch:
        node_that_first_runs(claiming_version("99.0.0"), tmp_path, patch)
        with pytest.raises(InputError, match="other settings or library versions"):
            run(TRIAL, out)

    with (moved / "node_modules/oref0/lib/round-basal.js").open("a") as file:
        file.write("// edited")
    with pytest.raises(InputError, match="has been changed; run 'glucoloop install oref'"):
        run(TRIAL, out)


def test_our_scripts_count_as_glucoloops_source(tmp_path):
    source = Path(glucoloop.__file__).parent
    copied = shutil.copytree(source, tmp_path / "g", ignore=shutil.ignore_patterns("__pycache__"))

    def digest():
        return runpy.run_path(str(copied / "runtime/versions.py"))["PACKAGE_DIGEST"]

    before = digest()
    with (copied / "controllers/oref/rig.js").open("a") as file:
        file.write("// edited")
    assert digest() != before


@pytest.mark.parametrize(("zone", "year"), [("Asia/Kolkata", 2001), ("America/New_York", 2040)])
def test_results_depend_on_neither_the_zone_nor_the_date(zone, year, tmp_path, monkeypatch):
    usual = run(TRIAL).traces()
    clock = f"""const now = Date.UTC({year}, 6, 1);
        Date = class extends Date {{
          constructor(...parts) {{ super(...(parts.length ? parts : [now])); }}
          static now() {{ return now; }}
        }};"""
    monkeypatch.setenv("TZ", zone)
    node_that_first_runs(clock, tmp_path, monkeypatch)
    pd.testing.assert_frame_equal(run(TRIAL).traces(), usual, check_exact=True)
    assert usual["autosens_ratio"].nunique() > 1


def test_reasons_do_not_depend_on_the_language(tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "de_DE.UTF-8")
    node_that_first_runs("", tmp_path, monkeypatch)
    oref = Oref()
    oref.reset(THERAPY)
    oref.step(Observation.batch(START_TIME, 100))
    stale = oref.step(Observation.batch(START_TIME + timedelta(minutes=15), float("nan")))
    assert "(Coordinated Universal Time)" in stale.diagnostics["reason"][0]


def at_answer(number, fault):
    """Code that has Node.js run `fault` before one answer, if the file `armed` exists."""
    return f"""let count = 0; const write = process.stdout.write.bind(process.stdout);
        process.stdout.write = (text) => {{
          const [fs, armed] = [require("fs"), __dirname + "/armed"];
          if (++count === {number} && fs.existsSync(armed)) {{ fs.rmSync(armed); {fault} }}
          return write(text);
        }};"""


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("process.kill(process.pid, 'SIGKILL');", "Node.js ended with status -9"),
        ("for (;;);", "Node.js gave no answer for 3 s"),
    ],
)
def test_a_trial_resumes_after_node_has_died_or_hung(fault, message, tmp_path, monkeypatch):
    whole = run(TWO_ARMS).summary
    node_that_first_runs(at_answer(400, fault), tmp_path, monkeypatch)
    (tmp_path / "armed").touch()
    pid, done = node.shared_node("quick").pid, []
    monkeypatch.setattr(node, "_PATIENCE_S", 3)
    with pytest.raises(PluginError, match=f"arm 'high'.*{message}.*again.*adult#001 at 2024"):
        run(TWO_ARMS, tmp_path / "out")
    assert not psutil.pid_exists(pid)
    monkeypatch.setattr(node, "_PATIENCE_S", 60)
    resumed = run(TWO_ARMS, tmp_path / "out", progress=lambda runs, _: done.append(runs))
    assert done == [1, 2]
    pd.testing.assert_frame_equal(resumed.summary, whole, check_dtype=False)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_even_a_hung_node_ends_when_its_parent_is_killed(tmp_path, monkeypatch):
    node_that_first_runs(at_answer(2, "for (;;);"), tmp_path, monkeypatch)
    (tmp_path / "armed").touch()
    code = "from glucoloop.controllers.oref.node import *; shared_node('quick').new_batch([])"
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        try:
            wait_for(lambda: not (tmp_path / "armed").exists())
            (child,) = psutil.Process(parent.pid).children()
        finally:
            parent.send_signal(signal.SIGKILL)
    try:
        wait_for(lambda: has_ended(child.pid))
    finally:
        has_ended(child.pid) or child.kill()


def test_ctrl_c_ends_node_and_a_notebook_can_go_on(tmp_path, monkeypatch):
    whole = run(TRIAL).summary
    interrupt = "process.kill(process.ppid, 'SIGINT'); for (;;);"
    node_that_first_runs(at_answer(20, interrupt), tmp_path, monkeypatch)
    (tmp_path / "armed").touch()
    pid = node.shared_node("quick").pid
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            run(TRIAL)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not psutil.pid_exists(pid)
    pd.testing.assert_frame_equal(run(TRIAL).summary, whole)


def test_one_process_serves_all_and_forgets_those_that_are_gone():
    first, second = Oref(), Oref()
    first.reset(THERAPY)
    second.reset(THERAPY)
    shared, number = first._batch._node, first._batch._number
    assert second._batch._node is shared
    copy.deepcopy(first).reset(THERAPY)
    first.step(Observation.batch(START_TIME, 100))
    del first
    with pytest.raises(PluginError, match="oref0 failed"):
        shared.ask(batch=number, time=0, signals=[[100, 0, 0, 0, 0]])
    assert second.step(Observation.batch(START_TIME, 40)).basal_u_per_h == 0


def test_ray_workers_find_the_package_and_leave_no_process(tmp_path):
    file, mark = tmp_path / "trial.toml", str(tmp_path)
    file.write_text(
        'days = 1\npatients = "adult#001"\nscenario = "free-living"\narms = [{controller = "oref"},'
        '{controller = "oref", name = "high", options = {target_mgdl = 130}}]'
    )
    code = f"import glucoloop; glucoloop.run_trial({str(file)!r}, 'out', workers=2, report=False)"
    subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"STUDY": mark}, check=True
    )
    on_ray = glucoloop.Results(tmp_path / "out").traces()
    pd.testing.assert_frame_equal(on_ray, run(file, tmp_path / "here").traces(), check_exact=True)

    def left():
        processes = psutil.process_iter(["environ", "pid"])
        marked = (e.pid for e in processes if (e.info["environ"] or {}).get("STUDY") == mark)
        return [pid for pid in marked if not has_ended(pid)]

    wait_for(lambda: not left())
