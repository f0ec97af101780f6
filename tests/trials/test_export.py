import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

from glucoloop import Arm, Results, Trial, run_trial
from glucoloop.reports.export.citations import cited_files
from glucoloop.reports.export.latex import escape, table_text
from glucoloop.reports.export.methods import _FEATURES, methods
from glucoloop.reports.journal import JournalTable
from glucoloop.scenarios.scenario import Scenario
from glucoloop.trials.export import _changes

ODD = r"=_50% $x^$ & \input{x} [a--b] #~<" + "\N{GREEK SMALL LETTER LAMDA}"
RELEASED = Path(__file__).parents[1] / "compatibility/release_0_1/results"


@pytest.fixture(scope="module")
def results():
    arms = [Arm("basal-bolus", name=ODD), Arm("pid", sweep={"gain": [0.3, 0.9]})]
    patients = ["adult#001", "child#002", {"name": "adult#x", "like": "adult#003"}]
    outcomes = {f"@{ODD}": lambda record: record["bolus_u"].max()}
    scenarios = {f"../{ODD}": "faults"}
    return run_trial(
        Trial(days=1, patients=patients, scenarios=scenarios, arms=arms, outcomes=outcomes)
    )


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    with matplotlib.rc_context({"savefig.bbox": "tight", "text.usetex": True}):
        return results.export(tmp_path_factory.mktemp("paper"), mmol=True, median=True)


def one(folder, name):
    (file,) = folder.glob(f"1-*_{name}")
    return file


def test_figures_are_vectors_as_wide_as_a_column_with_captions(folder):
    widths_mm = {}
    for file in folder.glob("*.pdf"):
        content = file.read_bytes()
        assert b"/FontFile2" in content
        assert not re.search(rb"/Subtype /(Image|Type3)", content)
        width_pt = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1])
        widths_mm[file.stem.partition("_")[2]] = round(width_pt / 72 * 25.4, 3)
        assert f"{file.name}: " in (folder / "captions.txt").read_text("utf-8")
    narrow = dict.fromkeys(["ranges", "daily_profile", "patients", "variability", "trace"], 89)
    assert widths_mm == narrow | {"differences": 183, "sweep_1": 183}


def test_a_table_is_the_same_in_csv_and_latex_and_holds_no_formula(results, folder):
    with one(folder, "outcomes.csv").open(encoding="utf-8-sig", newline="") as file:
        _, *rows = csv.reader(file)
    expected = results.table(mmol=True, median=True)
    assert [row[2:] for row in rows] == expected.to_numpy().tolist()
    assert rows[-3][:2] == [f"'@{ODD}", f"'{ODD}"]
    latex = one(folder, "outcomes.tex").read_text("utf-8")
    assert all(" & ".join(map(escape, row[2:])) in latex for row in rows)
    for file in folder.glob("*.csv"):
        cells = csv.reader(file.read_text("utf-8-sig").splitlines())
        assert not [e for row in cells for e in row if re.match(r"[=+@]|-(?![\d.e-]+$)", e)]
    unrounded = pd.read_csv(folder / "paired_differences.csv")["difference"]
    pd.testing.assert_series_equal(unrounded, results.comparison()["difference"])


def test_latex_gets_no_command_from_a_name(folder):
    assert escape(ODD) == (
        r"=\_50\% \$x\textasciicircum{}\$ \& \textbackslash{}input\{x\} {[}a-{}-b{]} "
        r"\#\textasciitilde{}\textless{}$\lambda$"
    )
    texts = [file.read_text("utf-8") for file in folder.glob("*.tex")]
    assert len(texts) == 12
    assert not [each for each in texts if r"\input" in each or not each.isascii()]


def test_a_long_or_wide_table_is_broken_with_nothing_lost():
    cells = pd.DataFrame([[f"{row}.{column:08}" for column in range(12)] for row in range(60)])
    cells = cells.rename(index=str, columns=str)
    text = table_text(JournalTable("Title", cells, ""), "name")
    assert text.count(r"\begin{longtable}") == 2
    assert sorted(re.findall(r"\d+\.\d{8}", text)) == sorted(cells.to_numpy().ravel())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_and_methods_compile(folder, tmp_path):
    inputs = "".join(rf"\input{{{file.name}}}\clearpage" for file in folder.glob("*.tex"))
    (shutil.copytree(folder, tmp_path / "paper") / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}"
        rf"\begin{{document}}{inputs}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-draftmode", "-no-shell-escape", "paper"]
    subprocess.run(command, cwd=tmp_path / "paper", check=True, stdin=subprocess.DEVNULL)


def test_the_methods_tell_this_trial_and_cite_what_it_used(folder):
    text, listed = (folder / "methods.txt").read_text("utf-8").split("\n\nReferences\n\n")
    for fact in (
        "1 adult and 1 child of the 2008 UVA/Padova model [2, 3]",
        "1 patient of the 2008 UVA/Padova model [2, 3], with parameters of our choosing",
        "for 1 day in steps",
        "infusion faults",
        "when the sensor was below 3.9 mmol/L",
        "with gain = 0.9 and glucoloop's safety layer",
        "median [quartiles]",
        "for the 2 comparisons",
    ):
        assert fact in text
    pid = int(re.search(r"insulin feedback \[(\d+)]", text)[1])
    assert listed.splitlines()[pid - 1].startswith(f"{pid}. Steil GM, Palerm CC, Kurtz N, et al.")
    cited = re.findall(r"\\cite\{(.*?)}", (folder / "methods.tex").read_text("utf-8"))
    entries = re.findall(r"^@\w+\{(\w+),", (folder / "references.bib").read_text("utf-8"), re.M)
    assert set(",".join(cited).split(",")) == set(entries)
    assert not {"hovorka2004", "gondhalekar2016", "breton2008"} & set(entries)


def test_the_methods_of_another_trial_say_other_things():
    scenario = {
        "extends": "nominal",
        "rescue": {"enabled": False},
        "prescription": {"basal_pct": 80},
    }
    arms = [Arm("zone-mpc", prescription_scale=1.3, safety=False)]
    patients = {"sample": 2, "model": "hovorka"}
    trial = Trial(days=1, replicates=2, patients=patients, scenario=scenario, arms=arms)
    data = run_trial(trial)._data()
    text = cited_files(methods(data, "0.0.1", _changes(data)), "0.0.1")["methods.txt"]
    for fact in (
        *("glucoloop 0.0.1 [1], and analysed with", "2 adults sampled for the Hovorka model"),
        *("2 times", "prescription.basal_pct = 80", "Lows were not treated", "130% of"),
    ):
        assert fact in text
    assert not re.search("UVA|safety layer|Holm|paired|unannounced|exercise", text)


@pytest.mark.parametrize(
    ("others", "told"),
    [([], " = 90"), (["adult#001"], " (uva-padova) = 80, prescription.basal_pct (hovorka) = 90")],
)
def test_the_methods_give_a_setting_for_the_physiologies_that_were_used(others, told):
    basal_pct = {"uva-padova": 80, "hovorka": 90}
    scenario = {"extends": "nominal", "prescription": {"basal_pct": basal_pct}}
    patients = [{"sample": 1, "model": "hovorka"}, *others]
    trial = Trial(days=1, patients=patients, scenario=scenario, arms=[Arm("basal-bolus")])
    data = run_trial(trial)._data()
    assert f"It set prescription.basal_pct{told}. " in methods(data, "0.2.0", _changes(data))


def test_the_features_that_the_methods_look_for_are_settings_that_are_off_by_default():
    plain = Scenario().model_dump()
    for table, _, key in (e.partition(".") for keys in _FEATURES.values() for e in keys.split()):
        value = plain[table][key] if key else plain[table]
        assert not (any(value.values()) if isinstance(value, dict) else value)


def test_a_released_folder_exports_and_only_an_earlier_export_is_replaced(folder, tmp_path, cli):
    out = shutil.copytree(folder, tmp_path / "paper")
    (out / "mine.tex").write_text("mine")
    status, _, error = cli("report", RELEASED, "--export", out)
    assert (status, "--overwrite" in error) == (2, True)
    assert cli("report", RELEASED, "--export", out, "--overwrite")[0] == 0
    names = {each.name for each in out.iterdir()}
    assert {"mine.tex", "decisions_1.pdf", "outcomes_cgm_night.tex"} <= names
    assert not [each for each in names if each.startswith("1-")]
    text = (out / "methods.txt").read_text("utf-8")
    assert "when the sensor was below 70 mg/dL" in text  # as that release did in every scenario
    settings = json.loads((out / "settings.json").read_text("utf-8"))
    assert settings["trial"] == Results(RELEASED).manifest["trial"]
    assert "name a folder" in cli("report", RELEASED, "--export", out / "mine.tex")[2]


def test_a_released_folder_without_traces_gives_what_it_has(tmp_path, caplog):
    old = shutil.copytree(RELEASED, tmp_path / "old", ignore=shutil.ignore_patterns("traces"))
    for file in old.iterdir():
        text = file.read_text("utf-8").replace('"traces": true', '"traces": false')
        file.write_text(text.replace("open loop", "\N{CJK UNIFIED IDEOGRAPH-958B}"), "utf-8")
    names = {each.name for each in Results(old).export(tmp_path / "paper").iterdir()}
    assert {"outcomes.tex", "targets.csv", "ranges.pdf"} <= names
    assert not {"outcomes_night.tex", "trace.pdf"} & names
    assert "ranges.pdf has letters that its font lacks" in caplog.text
