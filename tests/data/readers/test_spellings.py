"""However a file was saved, the record is the same."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glucoloop

reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
TIMES = pd.date_range("2024-03-20 23:50", periods=6, freq="5min")
SPELLINGS = [
    *("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y, %H:%M:%S"),
    *("%d %b %Y %H:%M", "%A, %B %d, %Y at %I:%M%p", "%Y%m%d%H%M%S", "%H:%M %d-%b-%y"),
    *("%d. März %Y %H.%M", "%Y年%m月%d日 %H:%M"),
]


@reusing_files
@given(
    spelling=st.sampled_from(SPELLINGS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Glucose,Date\nExported by,me\n", "sep=;\n"]),
    header=st.sampled_from([["Time", "Glucose (mmol/L)"], [" ZEITSTEMPEL ", "Glukosewert mmol/l"]]),
    order=st.permutations(range(6)),
)
def test_a_table_however_saved(
    load, spelling, encoding, separator, decimal, line_end, title, header, order
):
    values = np.array([5.5, 5.7, 6.0, 6.4, 10.1, 7.2])
    table = pd.DataFrame({"t": [each.strftime(spelling) for each in TIMES], "g": values}).iloc[
        order
    ]
    text = title + table.to_csv(sep=separator, decimal=decimal, header=header, index=False)
    record, _ = load(text.replace("\n", line_end).encode(encoding))
    assert record["time"].tolist() == TIMES.tolist()
    assert_allclose(record["cgm_mgdl"], values * 18.016)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-03-20 23:55", "2024-03-21"),
        ("20/03/2024 23:55", "20/03/2024 24:00"),
        ("3/20/2024 11:55 p.m.", "3/21/2024 12:00 a.m."),
        ("45371.99652778", "45372"),
        ("1710978900", "1710979200000"),
    ],
)
def test_the_midnight_reading_is_kept(load, stamps):
    record, _ = load("time,glucose\n{},100\n{},101\n".format(*stamps))
    assert record["time"].tolist() == TIMES[1:3].tolist()


def test_a_workbook_with_a_title_and_separate_dates_and_times(tmp_path):
    table = pd.DataFrame({"Date": TIMES.date, "Time": TIMES.time, "Glycémie (mg/dL)": 100})
    table.to_excel(tmp_path / "book.xlsx", startrow=3, startcol=2, index=False)
    assert glucoloop.read(tmp_path / "book.xlsx")["time"].tolist() == TIMES.tolist()


def test_a_run_through_midnight_tells_day_from_month(load):
    record, notes = load("time,glucose\n01/02/2024 23:55,100\n01/03/2024 00:00,100\n")
    assert record["time"][1] == pd.Timestamp("2024-01-03")
    assert "assumed month-first" in notes


doses = st.lists(
    st.tuples(st.integers(0, 200), st.integers(1, 99), st.integers(0, 300)),
    min_size=1,
    max_size=15,
    unique_by=lambda each: each[0],
)


@settings(reusing_files, max_examples=12)
@given(doses=doses, copies=st.integers(1, 3))
def test_totals_survive_the_grid_and_repeated_uploads(load, doses, copies):
    documents = [{"type": "cbg", "time": "2024-03-20T00:00:00Z", "value": 100, "units": "mg/dL"}]
    for tick, amount, length_min in doses:
        time = (pd.Timestamp("2024-03-20", tz="UTC") + pd.Timedelta(seconds=97 * tick)).isoformat()
        documents += [
            {
                "type": "bolus",
                "time": time,
                "extended": amount / 10,
                "duration": length_min * 60_000,
            },
            {"type": "wizard", "time": time, "carbInput": amount},
            {"type": "basal", "time": time, "rate": amount / 10, "duration": 97_000},
        ]
    record, _ = load(documents * copies)
    total = sum(each[1] for each in doses)
    assert_allclose(
        record[["bolus_u", "carbs_g", "basal_u"]].sum(), [total / 10, total, total * 97 / 36_000]
    )
    assert (record["time"].diff().dropna() == pd.Timedelta(minutes=5)).all()


WHOLE_FILES = [
    "time,glucose,carbs\n" + "".join(f"{each},100,5\n" for each in TIMES),
    json.dumps([{"sgv": 100, "dateString": each.isoformat(), "utcOffset": 60} for each in TIMES]),
    '<patient id="1"><glucose_level><event ts="20-03-2024 08:00:00" value="99"/>'
    "</glucose_level></patient>",
]


@reusing_files
@given(text=st.sampled_from(WHOLE_FILES), at=st.floats(0, 1), junk=st.binary(max_size=4))
def test_a_damaged_file_is_refused_or_read_within_bounds(load, text, at, junk):
    position = int(at * len(text))
    with contextlib.suppress(glucoloop.InputError):
        record, _ = load(text[:position].encode() + junk + text[position + 2 :].encode())
        assert record["cgm_mgdl"].dropna().between(13, 650).all()


def test_a_long_json_file_whose_documents_nest_loses_none(load):
    decoys = {"notes": "},{" * 9, "parts": [{"sgv": 1}, {"sgv": 2}]}
    documents = [
        {"sgv": 40 + i % 300, "date": 1710979200000 + 300_000 * i} | (decoys if i < 4000 else {})
        for i in range(20_500)
    ]
    assert load(documents)[0]["cgm_mgdl"].tolist() == [each["sgv"] for each in documents]
