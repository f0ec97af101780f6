import json
import shutil
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucoloop import InputError, Trial, run_trial
from glucoloop.scenarios import preset
from glucoloop.sim.patients import balance, select_patients
from glucoloop.sim.patients.patient import published_rows

FASTING = preset("nominal", meals=[], rescue={"enabled": False})
SIMGLUCOSE = files("simglucose") / "params"


def assert_at_rest(simulate, patients):
    glucose = simulate(FASTING, patients, days=1).groupby("patient", sort=False)[
        "true_glucose_mgdl"
    ]
    expected = [each.basal_glucose_mgdl for each in select_patients(patients)]
    np.testing.assert_allclose([glucose.min(), glucose.max()], [expected, expected], atol=0.01)


def test_sampled_patients_rest_on_their_basal_rate(simulate):
    assert_at_rest(simulate, {"sample": 300, "group": "all"})


def test_a_sampled_patient_depends_on_the_name_alone():
    few = select_patients({"sample": 5, "group": "children", "seed": 7})
    many = select_patients({"sample": 1500, "group": "all", "seed": 7})
    assert few == many[2:15:3]
    assert select_patients(many[-1].name) == many[-1:]
    assert len({each.body for each in many}) == 1500
    assert few[0].body != select_patients({"sample": 1, "group": "children"})[0].body


@pytest.mark.parametrize("group", ["adults", "adolescents", "children"])
def test_a_sample_resembles_its_group(group, simulate):
    both = group, {"sample": 100, "group": group}
    theirs, ours = (np.log([each.body for each in select_patients(one)]) for one in both)
    spread = theirs.std(axis=0)
    varies = spread > 1e-9
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0))[varies] < 0.5 * spread[varies]).all()
    assert (ours.std(axis=0)[varies] / spread[varies]).mean() == pytest.approx(0.92, abs=0.1)
    in_range = [simulate("free-living", one, days=7)["cgm_mgdl"].between(70, 180) for one in both]
    assert in_range[1].mean() == pytest.approx(in_range[0].mean(), abs=0.06)


def test_solving_recovers_the_published_dependent_parameters():
    solved = balance.INFUSION, balance.UPTAKE
    for row in published_rows().values():
        found = balance.balanced({key: row[key] for key in row if key not in solved})
        assert [found[key] for key in solved] == pytest.approx([row[k] for k in solved], rel=1e-6)


def test_simglucoses_table_gives_the_published_patients():
    read = select_patients(SIMGLUCOSE / "vpatient_params.csv")
    assert {each.name: each for each in read} == {p.name: p for p in select_patients("all")}


def test_without_the_questionnaire_the_prescription_is_derived(tmp_path, caplog):
    read = select_patients(shutil.copy(SIMGLUCOSE / "vpatient_params.csv", tmp_path))
    assert "derived 30 prescriptions" in caplog.text
    ours = pd.DataFrame([each.therapy for each in read]).set_index("patient")
    theirs = pd.DataFrame([each.therapy for each in select_patients("all")]).set_index("patient")
    assert (ours / theirs - 1).abs().median().max() < 0.2


def test_csv_toml_and_tables_say_the_same(tmp_path, simulate):
    table = {"name": "Zoë", "like": "adult#002", "weight_kg": 80.5, "basal_glucose_mgdl": 240}
    text = "Name;Like;weight_kg;basal_glucose_mgdl;group;Notes\r\nZoë;adult#002;80,5;240;;ok\r\n"
    (tmp_path / "own.csv").write_text(text, "utf-16")
    lines = [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    (tmp_path / "own.toml").write_text("\n".join(["[[patients]]", *lines]))
    (patient,) = select_patients(table)
    assert (
        select_patients(tmp_path / "own.csv") == select_patients(tmp_path / "own.toml") == [patient]
    )
    assert patient.therapy.basal_u_per_h == pytest.approx(1.23270240324 * 80.5 / 100)
    assert_at_rest(simulate, table)  # although above the kidney's threshold


@given(
    st.sampled_from(list(published_rows())),
    st.dictionaries(st.sampled_from(list(balance.limits())), st.floats(0, 1), max_size=3),
)
def test_a_patient_within_the_limits_is_refused_or_simulates_soundly(simulate, like, shares):
    values = {key: np.interp(share, (0, 1), balance.limits()[key]) for key, share in shares.items()}
    try:
        record = simulate("faults", {"name": "odd", "like": like, **values}, days=1)
    except InputError as error:
        assert any(key in str(error) for key in balance.limits())
    else:
        assert record["true_glucose_mgdl"].between(0, 1e5).all()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"weight_kg": -70}, "weight_kg: should be from 8 to 300"),
        ({"weight_kg": float("nan")}, "weight_kg"),
        ({"weight_kg": 10**400}, "weight_kg"),
        ({"weight_kg": "heavy"}, "weight_kg: should be a number"),
        ({"basal_glucose_mgdl": 7.5}, "basal_glucose_mgdl"),
        ({"wieght_kg": 70}, "did you mean 'weight_kg'"),
        ({"like": "adult#1"}, "like: unknown value"),
        ({"slowest_emptying_per_min": 0.1}, "slowest_emptying_per_min: should not be above"),
        ({"production_at_zero_mg_per_kg_min": 3}, "production_at_zero.*less than the brain"),
        ({"basal_uptake_mg_per_kg_min": 5}, "basal_uptake_mg_per_kg_min: has to be 3.2667"),
    ],
)
def test_an_impossible_patient_is_refused_by_name(changes, named):
    with pytest.raises(InputError, match=f"patient 'Ann': .*{named}"):
        select_patients({"name": "Ann", "like": "adult#001", **changes})


@pytest.mark.parametrize(
    ("selection", "named"),
    [
        ({"sample": 10**6}, "sample: should be less than or equal to 100000"),
        ({"samples": 5}, "did you mean 'sample'"),
        ({"name": "Ann", "weight_kg": 70}, "basal_glucose_mgdl: this key is required"),
        ([{"sample": 2}, {"sample": 3}], "is chosen 2 times"),
        ("nobody.csv", "no file of patients"),
        (7, "should be a group"),
    ],
)
def test_a_wrong_selection_is_refused(selection, named):
    with pytest.raises(InputError, match=named):
        select_patients(selection)


def test_a_manifest_outlives_the_file_of_patients_and_notices_its_change(tmp_path):
    own, trial, out = tmp_path / "own.csv", tmp_path / "trial.toml", tmp_path / "out"
    own.write_text("name,like,weight_kg\nAnn,adult#001,80\n")
    trial.write_text(
        'days = 1\nscenario = "faults"\npatients = ["own.csv", { sample = 2 }]\ntraces = false\n'
        'arms = [{ controller = "basal-bolus" }]'
    )
    first = run_trial(trial, out).summary
    own.write_text("name,like,weight_kg\nAnn,adult#001,81\n")
    with pytest.raises(InputError, match="other settings"):
        run_trial(trial, out)
    own.unlink()
    again = Trial(**json.loads((out / "manifest.json").read_text())["trial"])
    assert run_trial(again, tmp_path / "again").summary.equals(first)
    assert list(first["patient"]) == ["Ann", "adult#s1-000001", "adult#s1-000002"]


def named_in(folder, name, encoding):
    (folder / "own.csv").write_bytes(
        f"name,like,notes\n{name},adult#001,é\n".encode(encoding, "ignore")
    )
    return select_patients(folder / "own.csv")[0].name


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łukasz", "cp1250"),
        ("Иван", "cp1251"),
        ("Νίκος", "cp1253"),
        ("山田", "shift_jis"),
        ("José", "mac_roman"),
        ("Müller", "cp850"),
    ],
)
def test_a_name_that_a_code_page_garbles_is_refused(tmp_path, caplog, name, encoding):
    assert named_in(tmp_path, name, "utf-8") == named_in(tmp_path, name, "utf-16") == name
    assert not caplog.text
    with pytest.raises(InputError, match="garbled; save the file as UTF-8"):
        named_in(tmp_path, name, encoding)


@pytest.mark.parametrize("name", ["Ann", "José", "Conceição", "Þórður", "O\u2019Neill", "MÜLLER"])
def test_a_western_name_is_read_with_a_warning_of_the_guess(tmp_path, caplog, name):
    assert named_in(tmp_path, name, "cp1252") == name
    assert (name in caplog.text) == (name != "Ann")
