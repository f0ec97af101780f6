"""Whatever is added to an export and looks like insulin, food or glucose is read or named."""

import csv
import io
import json
import re
import shutil
from functools import cache
from pathlib import Path
from random import Random

import pandas as pd
import pytest

import glucoloop
from glucoloop.data.readers.leftovers import is_data

CASES = Path(__file__).parent / "cases"
HEADINGS = [
    *("Extra Insulin (U)", "Pen dose", "Correction bolus", "Snack carbs", "Tresiba", "SMB"),
    *("Insuline rapide", "Glucides (g)", "Kohlenhydrate", "Basalinsulin (IE)", "Insulina lenta"),
    *("Hidratos de carbono", "Carboidrati", "Koolhydraten", "Węglowodany", "Инсулин", "胰岛素"),
]
SECTIONS = [
    "Time,{0}\n{1},47",
    "Pens\nDate,{0},Note\n{1},47,",
    "Type,EventDateTime,{0}\nPen,{1},47",
    "{0}\nWann,Menge\n{1},47",
    "\n{0}\n{1},47",
]
TIME = "2024-05-14 12:20"
TOTALS = ["bolus_u", "basal_u", "long_acting_u", "carbs_g"]
read_case = cache(glucoloop.read)


def with_column(text, heading):
    separator, lines = max(",;|", key=text.count), text.splitlines()
    is_data_row = [bool(re.search(r"\d:\d\d", each)) for each in lines] + [False]
    rows, width = list(csv.reader(lines, delimiter=separator)), 0
    for i, row in enumerate(rows):
        if is_data_row[i + 1] and not is_data_row[i]:
            width = len(row)
            row.append(heading)
        elif is_data_row[i]:
            row.insert(width, "47")
    csv.writer(out := io.StringIO(), delimiter=separator).writerows(rows)
    return out.getvalue()


def add(file, heading, way, section):
    text = file.read_text()
    section = section.format(heading, TIME).replace(",", max(",;|", key=text.count)) + "\n"
    if way == "file":
        file, text = file.with_name("more.csv"), section
    elif file.suffix == ".xml":
        record = f'<Record type="{heading}" startDate="{TIME}" value="47"/>'
        text = text.replace("</HealthData>", record + "</HealthData>")
    elif file.suffix == ".json":
        documents, extra = json.loads(text), {"created_at": TIME, heading: 47}
        text = json.dumps(
            {
                "column": [*documents[:-1], documents[-1] | {heading: 47}],
                "below": {"entries": documents, "more": [extra]},
                "above": [{"eventType": heading, "created_at": TIME, "amount": 47}, *documents],
            }[way]
        )
    elif way == "column" and "headerless" not in file.name:
        text = with_column(text, heading)
    else:
        text = section + "\n" + text if way == "above" else text.rstrip("\n") + "\n" + section
    file.write_text(text, encoding="utf-8")


@pytest.mark.parametrize("name", sorted(p.name for p in CASES.iterdir() if "two-" not in p.name))
@pytest.mark.parametrize(
    "ways", [["column"], ["below", "above", "file"]], ids=["column", "section"]
)
def test_what_is_added_is_read_or_named(tmp_path, name, ways, seed=1):
    folder, random = tmp_path, Random(f"{name} {ways} {seed}")
    (shutil.copytree if (CASES / name).is_dir() else shutil.copy)(CASES / name, folder / name)
    heading, way = random.choice(HEADINGS), random.choice(ways)
    add(random.choice(sorted(folder.rglob("*.*"))), heading, way, random.choice(SECTIONS))

    before, imported = read_case(CASES / name), glucoloop.import_files(folder)
    assert imported.record["cgm_mgdl"].dropna().tolist() == before["cgm_mgdl"].dropna().tolist()
    gain = imported.record.reindex(columns=TOTALS).sum() - before.reindex(columns=TOTALS).sum()
    assert gain.min() > -1e-9
    assert gain.max() > 1 or heading in imported.account.partition("Left out:")[2]


def test_the_words_tell_data_from_settings():
    assert all(map(is_data, [*HEADINGS, "Meter glucose", "Blutzucker", "glycémie capillaire"]))
    assert not any(map(is_data, ["Carb Ratio", "Target BG", "Active Insulin", "Serial Number"]))


def test_a_further_sheet_is_named(tmp_path):
    times = pd.date_range(TIME, periods=3, freq="5min")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"time": times, "glucose_mgdl": 100}).to_excel(book, sheet_name="a")
        pd.DataFrame({"time": times, "amount": 4}).to_excel(book, sheet_name="Bolus")
    assert "Left out:\n  the sheet with 'Bolus'" in glucoloop.import_files(tmp_path).account


def test_many_files_with_one_fault_give_one_warning_and_the_loss_comes_last(write, cli, tmp_path):
    for day in range(10, 14):
        times = pd.date_range(f"2024-05-{day}", periods=288, freq="5min")
        table = pd.DataFrame({"time": times, "glucose": 120, "basal_u_per_h": 1, "Lantus?": ""})
        table["bolus_u"], table["pen dose"] = [6] + [0] * 287, 1
        write(table.to_csv(), f"in/{day}.csv")
    write("Blood glucose and insulin of 2024-05-10 12:00, in U.", "in/README.md")
    _, out, error = cli("import", tmp_path / "in", "--out", tmp_path / "out.csv")
    assumed, dropped = error.splitlines()
    assert "and 3 more: assumed mg/dL" in assumed and "dropped the column 'pen dose'" in dropped
    assert re.search(r"basal +96.00 U, 24.0 U a day\n +bolus +24.00 U, 6.0 U a day", out)
    assert "'pen dose'" in out.splitlines()[-1]


def table(load, spacing="5min", periods=288, **columns):
    times = pd.date_range(TIME, periods=periods, freq=spacing)
    return load(pd.DataFrame({"time": times, "cgm_mgdl": 120} | columns).to_csv(index=False))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"basal_rate": 0.02}, "0.48 U of basal a day to be right, which hardly a person has"),
        ({"bolus_u": 2}, "576 U of boluses a day"),
        ({"carbs": [4] * 6 + [0] * 282}, "if they are servings"),
    ],
)
def test_totals_that_no_person_has_get_a_warning(load, columns, words):
    assert words in table(load, **columns)[1]


def test_stated_rates_per_minute_become_amounts(load):
    record, _ = table(load, periods=2, bolus_u_per_min=0.2, basal_u_per_min=0.02, cho_g_per_min=4)
    assert record.loc[0, ["bolus_u", "basal_u", "carbs_g"]].tolist() == pytest.approx([1, 0.1, 20])


def test_each_row_s_own_unit_counts(load):
    units = {"cgm_mgdl": None, "glucose": [250, 15, 260], "unit": ["mg/dL", "mmol/L", "mg/dL"]}
    times = pd.date_range(TIME, periods=3, freq="5min")
    record, _ = load(pd.DataFrame({"time": times} | units).dropna(axis=1).to_csv(index=False))
    assert record["cgm_mgdl"].tolist() == pytest.approx([250, 270.24, 260])


@pytest.mark.parametrize("heading", ["glucose", "BG Input (mg/dL)", "Fingerstick glucose"])
def test_a_meter_s_or_calculator_s_values_are_no_sensor(load, heading):
    text = f"time,{heading}\n2024-05-14 07:10,90\n2024-05-14 12:25,200\n2024-05-14 19:00,150\n"
    with pytest.raises(glucoloop.InputError, match="--glucose-column"):
        load(text)
    assert load(text, glucose_column=heading)[0]["cgm_mgdl"].count() == 3


@pytest.mark.parametrize("label", ["Meter", "Bolus calculator"])
def test_a_row_s_label_counts_whatever_its_column_is_called(load, label):
    record, _ = table(load, periods=3, cgm_mgdl=[100, 300, 110], origin=["Sensor", label, "Sensor"])
    assert record["cgm_mgdl"].dropna().tolist() == [100, 110]


def test_two_people_with_like_readings_get_a_warning_and_a_pump_s_modes_do_not(load):
    _, notes = table(load, "150s", 24, cgm_mgdl=[100, 110] * 12, arm=["a", "b"] * 12)
    assert "assumed one person, although 'arm' has 2" in notes
    record, notes = table(load, "1min", 60, mode=["auto"] * 32 + ["manual"] * 28)
    assert "assumed" not in notes and record["cgm_mgdl"].count() == 13
