"""A stored result is given again only while it is what a new run would give."""

import importlib
import itertools
import json
import os
import subprocess
import sys
import textwrap
from importlib import metadata

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import Arm, InputError, PluginError, Results, Trial, run_trial
from glucoloop.trials import run_in

CONTROLLER = """
import functools, json, os, pathlib
import numpy as np
from glucoloop import Dose
{top}

class Mine:
    def __init__(self, folder="."):
        self.folder = pathlib.Path(folder)

    def reset(self, therapy):
        {inside}
        self.rate = float({gain}) * therapy.basal_u_per_h

    def step(self, observation):
        return Dose(basal_u_per_h=self.rate)
"""
PREDICTOR = """
import numpy as np
from glucoloop import Forecast

class Level:
    horizon_min = 60

    def fit(self, record):
        self.level = {fitted}

    def reset(self):
        pass

    def step(self, observation):
        return Forecast(forecast_mgdl=np.full(12, self.level + {offset}))
"""
_numbers = itertools.count()


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The current folder, and a module name that no other test has imported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GLUCOLOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("glucoloop.trials.run.write_report", lambda folder: None)
    return f"study{next(_numbers)}"


def write(name, text):
    with open(name, "w") as file:  # noqa: PTH123
        file.write(text)
    importlib.invalidate_caches()


def controller(gain, top="", inside="pass"):
    return CONTROLLER.format(gain=gain, top=textwrap.dedent(top), inside=inside)


def trial(*arms, **changes):
    settings = {"days": 1, "patients": "adult#001", "scenario": "nominal", "traces": False}
    return Trial(
        arms=[Arm(controller=a) if isinstance(a, str | type) else a for a in arms],
        **settings | changes,
    )


def run(trial, out="out", **options):
    """The last arm's daily insulin, and how many runs had to be made."""
    reports = []
    results = run_trial(trial, out, workers=1, progress=lambda *r: reports.append(r), **options)
    made = reports[0][1] - reports[0][0] if reports else 0
    return results.summary["insulin_u_per_day"].iloc[-1], made


def interrupt(trial, out="out", **options):
    def progress(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_trial(trial, out, workers=1, progress=progress, **options)


def save_gain(gain):
    np.save("gain.npy", gain)


def save_in_folder(gain):
    os.makedirs("weights", exist_ok=True)  # noqa: PTH103
    write(f"weights/{gain}.txt", "1")


CACHED = "@functools.cache\ndef load(): return np.load('gain.npy')"
SOURCES_OF_A_GAIN = {
    "a file": (controller("np.load('gain.npy')"), save_gain),
    "a file read on import": (controller("GAIN", "GAIN = np.load('gain.npy')"), save_gain),
    "a file read once": (controller("load()", CACHED), save_gain),
    "a folder": (controller("len(list(pathlib.Path('weights').glob('*')))"), save_in_folder),
    "a path": (controller("1 + os.path.exists('2')"), lambda gain: write(str(gain), "")),
    "a helper": (controller("GAIN", "from HELPER import GAIN"), None),
    "a helper's attribute": (controller("HELPER.GAIN", "import HELPER"), None),
    "an import in a method": (controller("GAIN", inside="from HELPER import GAIN"), None),
    "the environment": (controller("os.getenv('MY_GAIN')"), "MY_GAIN"),
}


@pytest.mark.parametrize("source", SOURCES_OF_A_GAIN)
def test_any_edit_is_noticed_and_nothing_else_is_run_again(study, monkeypatch, source):
    code, setter = SOURCES_OF_A_GAIN[source]

    def set_gain(gain):
        if isinstance(setter, str):
            monkeypatch.setenv(setter, str(gain))
        else:
            setter(gain) if setter else write(f"{study}_helper.py", f"GAIN = {gain}")

    write(f"{study}.py", code.replace("HELPER", f"{study}_helper"))
    both = trial("pid", f"{study}:Mine")
    set_gain(1)
    once_u, made = run(both)
    assert (made, run(both)) == (2, (once_u, 0))
    set_gain(2)
    with pytest.raises(InputError, match=rf"other settings or code \(arm '{study}:Mine'"):
        run(both)
    assert run(both, overwrite=True) == (pytest.approx(2 * once_u, rel=0.01), 1)


def test_a_new_process_keeps_what_is_unchanged_and_notices_an_edit(study, tmp_path):
    top = "import dataclasses, enum, pydantic\n" + textwrap.dedent("""
        class Mode(enum.Enum):
            A = "a"
        class Table(pydantic.BaseModel):
            names: frozenset[str] = frozenset("abcdef")
        @dataclasses.dataclass
        class Gain:
            value: float = 1.0
            mode: Mode = Mode.A
            table: Table = dataclasses.field(default_factory=Table)
    """)
    write("mine.py", controller("Gain().value", top))
    write(
        "t.toml",
        'days=1\nscenario="nominal"\npatients="adult#001"\narms=[{controller="mine:Mine"}]',
    )

    def stderr():
        command = [sys.executable, "-m", "glucoloop", "run", "t.toml", "--out", "out"]
        return subprocess.run(command, capture_output=True, text=True).stderr

    assert "error" not in stderr()
    assert "already; pass --overwrite" in stderr()
    write("mine.py", controller("Gain().value", top.replace("1.0", "2.0")))
    assert "its code has changed" in stderr()


def test_old_code_is_never_stored_under_new_source(study, monkeypatch, tmp_path, caplog):
    monkeypatch.syspath_prepend(tmp_path)
    write(f"{study}.py", controller("1"))
    module = importlib.import_module(study)
    once_u, _ = run(trial(module.Mine))
    write(f"{study}.py", controller("2.0"))
    with pytest.raises(InputError, match="has not been reloaded"):
        run(trial(module.Mine))
    assert run(trial(module.Mine), overwrite=True) == (once_u, 1)
    assert "reload it" in caplog.text
    importlib.reload(module)
    with pytest.raises(InputError, match="its code has changed"):
        run(trial(module.Mine))
    assert run(trial(module.Mine), overwrite=True)[0] == pytest.approx(2 * once_u, rel=0.01)


def test_a_notebook_cell_runs_twice_and_its_variables_count(study):
    def cell(gain):
        scope = {"__name__": "__main__", "GAIN": gain}
        exec(controller("GAIN"), scope)
        return trial(scope["Mine"])

    once_u, _ = run(cell(1))
    assert run(cell(1)) == (once_u, 0)
    with pytest.raises(InputError, match=r"pass overwrite=True$"):
        run(cell(2))


@pytest.mark.parametrize("inside", ["CALLS.append(1)", "os.makedirs('logs/a', exist_ok=True)"])
def test_what_a_run_leaves_behind_is_no_edit(study, inside):
    write(f"{study}.py", controller("1", "CALLS = []", inside))
    assert [run(trial(f"{study}:Mine"))[1] for _ in range(2)] == [1, 0]


def test_an_edit_during_a_run_is_noticed(study):
    write(f"{study}.py", controller("GAIN", inside=f"from {study}_helper import GAIN"))
    write(f"{study}_helper.py", "GAIN = 1")
    mine = trial(f"{study}:Mine")
    run_trial(
        mine, "out", progress=lambda done, _: done and write(f"{study}_helper.py", "GAIN = 2")
    )
    with pytest.raises(InputError, match="its code has changed"):
        run(mine)


def test_a_warning_that_quotes_the_source_does_not_make_comments_count(study):
    code = controller("1", "import warnings", "warnings.formatwarning('', Warning, __file__, 1)")
    write(f"{study}.py", code)
    once_u, _ = run(trial(f"{study}:Mine"))
    write(f"{study}.py", code + "# a comment")
    assert run(trial(f"{study}:Mine")) == (once_u, 0)


NATIVE = controller(
    "pq.read_table('gain.parquet')['gain'][0].as_py()", "import pyarrow.parquet as pq"
)


def save_natively(gain):
    pd.DataFrame({"gain": [gain]}).to_parquet("gain.parquet")


def test_code_that_cannot_be_followed_is_run_again(study, caplog):
    write(f"{study}.py", NATIVE)
    save_natively(1)
    once_u, _ = run(trial("pid", f"{study}:Mine"))
    save_natively(2)
    assert run(trial("pid", f"{study}:Mine")) == (pytest.approx(2 * once_u, rel=0.01), 1)
    assert "it uses pyarrow" in caplog.text


@pytest.mark.parametrize(("gain", "runs_left"), [(1, 5), (2, 10)])
@pytest.mark.parametrize(
    ("code", "save"), [(NATIVE, save_natively), SOURCES_OF_A_GAIN["a file"]], ids=["native", "seen"]
)
def test_a_run_resumes_unless_its_file_has_changed(study, caplog, code, save, gain, runs_left):
    write(f"{study}.py", code)
    ten = trial(f"{study}:Mine", patients="adults", days=2)
    save(1)
    interrupt(ten)
    assert "again to resume" in caplog.text
    save(gain)
    assert run(ten)[1] == runs_left
    run(ten, "whole")
    pd.testing.assert_frame_equal(Results("out").summary, Results("whole").summary)


def adaptive(predictor, **keys):
    arm = Arm(controller="adaptive-mpc", predictor=predictor, run_in={"days": 7}, **keys)
    return trial(arm, scenario="montaser-normal")


def test_an_edit_to_the_class_behind_a_trained_model_is_noticed(study, simulate):
    write(f"{study}.py", PREDICTOR.format(fitted=120, offset=0))
    record = simulate("nominal", "adult#001", days=1)
    glucoloop.train(f"{study}:Level", record).save("model")
    arm = adaptive("model", trust=f"{study}:Level")
    before_u, _ = run(arm)
    assert run(arm) == (before_u, 0)
    write(f"{study}.py", PREDICTOR.format(fitted=250, offset=99))
    with pytest.raises(InputError, match="its code has changed"):
        run(arm)
    assert run(arm, overwrite=True)[0] > before_u
    glucoloop.train(f"{study}:Level", record).save("model", overwrite=True)
    with pytest.raises(InputError, match=r"model\.json has changed"):
        run(arm)


def test_the_run_in_cache_follows_files_and_is_renewed_by_overwriting(study, monkeypatch):
    simulated, simulate = [], run_in._simulate
    monkeypatch.setattr(run_in, "_simulate", lambda *a: simulated.append(1) or simulate(*a))
    write(f"{study}.py", PREDICTOR.format(fitted="float(np.load('gain.npy'))", offset=0))
    arm = adaptive(f"{study}:Level")
    save_gain(120)
    assert run(arm, "first") == run(arm, "cached")
    assert len(simulated) == 1
    save_gain(250)
    with pytest.raises(InputError, match=r"gain\.npy has changed"):
        run(arm, "cached")
    assert run(arm, "edited")[0] > Results("first").summary["insulin_u_per_day"][0]
    run(arm, "edited", overwrite=True)
    assert len(simulated) == 3


@pytest.mark.parametrize("library", ["numpy", "numba", "keras"])
def test_a_librarys_version_is_recorded_and_counts(study, monkeypatch, library):
    run(trial("pid"))
    assert Results("out").manifest["library_versions"][library] == metadata.version(library)
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda n: "99" if n == library else version(n))
    with pytest.raises(InputError, match="library versions"):
        run(trial("pid"))


def contents(folder):
    files = (each for each in folder.rglob("*") if each.is_file() and ".shards" not in each.parts)
    return {each.relative_to(folder): each.read_bytes() for each in files}


def test_overwriting_replaces_nothing_until_it_has_succeeded(study, tmp_path):
    run(trial("pid", traces=True))
    before = contents(tmp_path / "out")
    write(f"{study}.py", controller("gian"))
    other = trial("basal-bolus", f"{study}:Mine", traces=True, seed=2)
    with pytest.raises(PluginError, match="gian"):
        run(other, overwrite=True)
    assert contents(tmp_path / "out") == before
    write(f"{study}.py", controller("1"))
    assert run(other, overwrite=True)[1] == 1
    assert list(Results("out").traces()["arm"].unique()) == ["basal-bolus", f"{study}:Mine"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_added_arms_alone_are_run(study, tmp_path, overwrite):
    write(f"{study}.py", controller("1"))
    run(trial("pid", f"{study}:Mine", traces=True))
    write(f"{study}.py", controller("1") + "class Other(Mine): pass")
    more = trial("basal-bolus", "pid", f"{study}:Other", f"{study}:Mine", traces=True)
    assert run(more, overwrite=overwrite)[1] == 2
    run(more, "whole")
    ours, whole = (contents(tmp_path / name) for name in ("out", "whole"))
    assert ours.keys() == whole.keys()
    assert all(ours[name] == whole[name] for name in whole if name.suffix != ".npz")
    assert json.loads((tmp_path / "out/manifest.json").read_text())["complete"]


def test_an_arm_is_not_dropped_unasked_and_lost_traces_are_made_again(study, tmp_path):
    both = trial("pid", "basal-bolus", traces=True)
    run(both)
    with pytest.raises(InputError, match="'basal-bolus': this trial lacks it"):
        run(trial("pid", traces=True))
    next(tmp_path.glob("out/traces/shard-*")).unlink()
    assert run(both)[1] == 1
    assert len(Results("out").traces()) == 2 * 288


def test_workers_never_run_other_values_than_are_loaded(study, monkeypatch, tmp_path, caplog):
    monkeypatch.syspath_prepend(tmp_path)
    write(f"{study}.py", controller("GAIN", "GAIN = 1"))
    module = importlib.import_module(study)
    module.GAIN = 2
    ten = trial(module.Mine, patients="adults")
    on_workers, here = (run_trial(ten, f"out{n}", workers=n).summary for n in (2, 1))
    pd.testing.assert_frame_equal(on_workers, here)
    assert "running in one process" in caplog.text
