import subprocess
import sys

import pandas as pd

PLUGIN = """
import os
from glucoloop import Dose

class Mine:
    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        rate = self.therapy.basal_u_per_h * observation.cgm_mgdl / 140
        return Dose(basal_u_per_h=rate, diagnostics={"process": os.getpid()})
"""


def test_workers_give_the_results_of_one_process(tmp_path):
    (tmp_path / "my study").mkdir()
    (tmp_path / "my study" / "mine.py").write_text(PLUGIN)
    (tmp_path / "my study" / "trial.toml").write_text(
        'days = 1\nscenario = "montaser-abnormal"\npatients = ["adult#001", "child#001"]\n'
        'replicates = 4\narms = [{controller = "zone-mpc"}, {controller = "mine:Mine"}]'
    )
    for workers in ("1", "2"):
        command = ["run", "my study/trial.toml", "--out", workers, "--workers", workers]
        subprocess.run([sys.executable, "-m", "glucoloop", *command], cwd=tmp_path, check=True)
    here, on_ray = (pd.read_parquet(tmp_path / each / "traces") for each in "12")
    assert set(here.pop("process").dropna()).isdisjoint(on_ray.pop("process").dropna())
    pd.testing.assert_frame_equal(here, on_ray, check_exact=True)
    assert (tmp_path / "1/summary.csv").read_bytes() == (tmp_path / "2/summary.csv").read_bytes()
