"""Real Ray processes: embedded, killed, and as a cluster of two nodes on loopback."""

import ipaddress
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from glucoloop import run_trial

# While the file "hold" exists, a worker that reaches the last patient reports there and waits.
PLUGIN = """
import os, pathlib, sys, time
from glucoloop import Dose
from mine_constants import TARGET_MGDL

class Mine:
    def __init__(self, folder):
        self.hold = pathlib.Path(folder, "hold")

    def reset(self, therapy):
        self.therapy = therapy
        if therapy.patient == "adult#010" and self.hold.exists():
            self.hold.write_text(str(os.getpid()))
            while self.hold.exists():
                time.sleep(0.05)

    def step(self, observation):
        ray = sys.modules.get("ray")
        place = {"threads": os.environ.get("OMP_NUM_THREADS"), "source": __file__}
        is_worker = ray and ray.is_initialized()
        place["node"] = ray.get_runtime_context().get_node_id() if is_worker else ""
        rate = self.therapy.basal_u_per_h * observation.cgm_mgdl / TARGET_MGDL
        return Dose(basal_u_per_h=rate, diagnostics=place)
"""
PLACE = ["threads", "source", "node"]


class Study:
    def __init__(self, folder):
        self.folder, self.mark, self.driver = folder, uuid.uuid4().hex, None
        self.command = [sys.executable, "-m", "glucoloop", "run", "my study/trial.toml"]
        self.command += ["--out", "out"]
        (folder / "my study").mkdir()
        (folder / "my study/mine.py").write_text(PLUGIN)
        (folder / "my study/mine_constants.py").write_text("TARGET_MGDL = 140")
        (folder / "my study/trial.toml").write_text(
            'days = 1\nscenario = "montaser-abnormal"\nreplicates = 10\n'
            'patients = ["hovorka-adult#s1-000001", "adult#010"]\narms = [{controller = '
            f'"zone-mpc"}}, {{controller = "mine:Mine", options = {{folder = "{folder}"}}}}]'
        )

    def start(self, *options):
        """Start on two workers, and wait until one of them is held."""
        hold = self.folder / "hold"
        hold.touch()
        self.driver = subprocess.Popen(
            [*self.command, "--workers", "2", *options],
            cwd=self.folder,
            env=os.environ | {"STUDY": self.mark},
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        wait_for(lambda: hold.read_text() or self.driver.poll() is not None)
        assert self.driver.poll() is None, self.driver.stderr.read()
        return int(hold.read_text())

    def processes(self):
        """Those that inherited the mark, or the driver's process session."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, ProcessLookupError):
                is_in_session = self.driver and os.getsid(process.pid) == self.driver.pid
                is_ours = is_in_session or process.environ().get("STUDY") == self.mark
                if is_ours and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def check_against_one_process(self):
        run_trial(self.folder / "my study/trial.toml", self.folder / "alone", workers=1)
        ours, alone = (pd.read_parquet(self.folder / each / "traces") for each in ("out", "alone"))
        pd.testing.assert_frame_equal(
            ours.drop(columns=PLACE), alone.drop(columns=PLACE), check_exact=True
        )
        for name in ("summary.csv", "daily_profile.csv", "report.html"):
            texts = ((self.folder / each / name).read_text("utf-8") for each in ("out", "alone"))
            # The report's packed traces hold the diagnostics that say where a run was made.
            assert len({re.sub(r'"packed": "[^"]*"', "", each) for each in texts}) == 1
        return ours[PLACE].dropna(how="all")


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    yield study
    for process in study.processes():
        with suppress(psutil.Error):
            process.kill()


def test_embedded_ray_stays_on_loopback_and_retries_a_killed_worker(study):
    worker = study.start()
    sockets = [each for process in study.processes() for each in process.net_connections()]
    addresses = {ipaddress.ip_address(end.ip) for s in sockets for end in (s.laddr, s.raddr) if end}
    assert len(sockets) > 10
    assert all((getattr(each, "ipv4_mapped", None) or each).is_loopback for each in addresses)
    os.kill(worker, signal.SIGKILL)
    (study.folder / "hold").unlink()
    assert study.driver.wait() == 0
    wait_for(lambda: not study.processes())
    places = study.check_against_one_process()
    assert set(places["threads"]) == {"1"}
    assert places["node"].ne("").all()


@pytest.mark.parametrize("how", ["interrupt", "kill"])
def test_a_stopped_driver_leaves_no_process_and_the_run_resumes(study, how):
    study.start()
    wait_for(lambda: len(list(study.folder.glob("out/.shards/*.npz"))) >= 5)
    if how == "interrupt":
        os.killpg(study.driver.pid, signal.SIGINT)
        assert "Traceback" not in study.driver.communicate()[1]
    else:
        study.driver.kill()
    assert study.driver.wait() != 0
    wait_for(lambda: not study.processes())
    (study.folder / "hold").unlink()
    reports = []
    trial = study.folder / "my study/trial.toml"
    run_trial(trial, study.folder / "out", workers=1, progress=lambda *each: reports.append(each))
    assert 25 <= reports[0][0] < 40
    study.check_against_one_process()


def test_a_cluster_of_two_nodes_is_sent_the_users_code(study, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    loopback_only = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    command = [sys.executable, Path(__file__).with_name("two_nodes.py"), *study.command]
    # Ray asks the system's resolver once; a namespace with nothing but loopback keeps that in.
    if shutil.which("unshare") and not subprocess.run(["unshare", "-rn", "true"]).returncode:
        command = ["unshare", "-rn", *command[:2], "--own-network", *command[2:]]
    environment = os.environ | loopback_only | {"HOME": str(home), "STUDY": study.mark}
    subprocess.run(command, cwd=study.folder, env=environment, check=True, timeout=400)
    places = study.check_against_one_process()
    assert places["node"].nunique() == 2
    assert not places["source"].str.contains("my study").any()


@pytest.mark.parametrize("address", ["local", "", "somewhere", "host:99999"])
def test_an_address_that_names_no_cluster_is_refused(cli, tmp_path, address):
    status, _, error = cli("run", "trial.toml", "--out", tmp_path, "--ray-address", address)
    assert status == 2
    assert "HOST:PORT" in error
