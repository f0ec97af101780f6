"""Each format, from small files written for these tests."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glucoloop
from glucoloop.data.record import as_record, write_record

NAN = np.nan
CLARITY = {
    "en": "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),"
    "Duration (hh:mm:ss),Glucose Rate of Change (mg/dL/min),Transmitter Time,Transmitter ID",
    "fr": "Index,Horodatage,Type,Sous-type,Patient,Appareil,Source,Glycémie (mg/dl),Insuline (u),"
    "Glucides,Durée,Vitesse (mg/dl/min),Temps du transmetteur,Transmetteur",
}
LIBRE = {
    "en": "Device,Serial Number,Device Timestamp,Record Type,Historic Glucose mmol/L,"
    "Scan Glucose mmol/L,Non-numeric Rapid-Acting Insulin,Rapid-Acting Insulin (units),"
    "Non-numeric Food,Carbohydrates (grams),Carbohydrates (servings),"
    "Non-numeric Long-Acting Insulin,Long-Acting Insulin Value (units),Notes,Strip Glucose mmol/L,"
    "Ketone mmol/L,Meal Insulin (units),Correction Insulin (units),User Change Insulin (units)",
    "de": "Gerät,Nummer,Zeitstempel,Art,Verlauf mmol/L,Scan mmol/L,a,b,c,d,e,f,g,h,"
    "Streifen mmol/L,Keton mmol/L,i,j,k",
}


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("en", ("EGV", "Low", "High", "Calibration", "Fast-Acting", "Long-Acting")),
        ("fr", ("VGE", "Bas", "Élevé", "Étalonnage", "Action rapide", "Action lente")),
    ],
)
def test_clarity(load, language, words):
    egv, low, high, calibration, fast, long = words
    record, notes = load(f"""{CLARITY[language]}
1,,FirstName,,Zebedee,,,,,,,,,
2,,Alert,High,,,SN77,250,,,,,,
3,2024-03-01T00:00:10,{egv},{low},,,SN77,{low},,,,,300,TX77
4,2024-03-01T00:05:10,{egv},,,,SN77,120,,,,,600,TX77
5,2024-03-01T00:06:00,{calibration},,,,SN77,99,,,,,,TX77
6,2024-03-01T00:06:00,Insulin,{fast},,,SN77,,2.5,,,,,
7,2024-03-01T00:06:00,Insulin,{long},,,SN77,,20,,,,,
8,2024-03-01T00:07:00,Carbs,,,,SN77,,,30,,,,
9,2024-03-01T00:08:00,Exercise,Light,,,SN77,,,,01:15:00,,,
10,2024-03-01T00:10:10,{egv},{high},,,SN77,{high},,,,,900,TX77
""", "Zebedee.csv")  # fmt: skip
    assert record["cgm_mgdl"].tolist() == [40, 120, 400]
    names = ["bolus_u", "long_acting_u", "carbs_g", "exercise_min", "fingerstick_mgdl"]
    assert record.loc[1, names].tolist() == [2.5, 20, 30, 75, 99]
    assert record["bolus_u"].tolist() == [0, 2.5, 0]
    assert record["basal_u"].isna().all()
    assert "Zebedee" not in record.to_csv() and "SN77" not in record.to_csv()
    assert '"Low" readings to 40' in notes


@pytest.mark.parametrize("language", LIBRE)
def test_libreview_keeps_one_series_of_two_devices_and_no_scans(load, language):
    def row(minute, kind, serial="A", **cells):
        others = [str(cells.get(f"c{i}", "")) for i in range(4, 19)]
        return ",".join(["Libre", serial, f"05-30-2021 01:{minute:02} PM", str(kind), *others])

    rows = [row(minute, 0, c4=5.0) for minute in (0, 15, 30, 45)]
    rows += [row(minute, 0, "B", c4=5.5) for minute in (7, 22, 37)]
    rows += [row(5, 1, c5=20), row(10, 4, c7=3), row(10, 4, c12=14), row(20, 4, c16=2, c17=1.5)]
    record, _ = load("\n".join(["Data,Made on,06-01-2021 UTC,By,Zebedee", LIBRE[language], *rows]))
    assert record["time"].iloc[0] == pd.Timestamp("2021-05-30 13:00")
    assert_allclose(record["cgm_mgdl"].dropna(), [90.08] * 4)
    assert (record["bolus_u"].sum(), record["long_acting_u"].sum()) == (6.5, 14)
    assert glucoloop.metrics(record)["glucose_days"][0] == pytest.approx(1 / 24)


def tidepool(kind, minute, **fields):
    time = f"2024-03-01T10:{minute:02}:00.000Z"
    return {"type": kind, "time": time, "timezoneOffset": -300, **fields}


def tidepool_hour(minute_ms=60_000):
    bolus = tidepool("bolus", 0, normal=1.0, expectedNormal=5)
    return [
        *(tidepool("cbg", each, value=6.0, units="mmol/L") for each in range(0, 30, 5)),
        tidepool("deviceEvent", 5, subType="calibration", value=20, units="mmol/L"),
        tidepool("basal", 0, deliveryType="scheduled", rate=1.2, duration=30 * minute_ms),
        tidepool("basal", 10, deliveryType="temp", rate=2.4, duration=5 * minute_ms),
        tidepool("basal", 15, deliveryType="suspend", duration=10 * minute_ms),
        bolus,
        bolus | {"uploadId": "again"},
        tidepool("bolus", 10, normal=2, extended=3, expectedExtended=9, duration=15 * minute_ms),
        tidepool("wizard", 10, carbInput=40),
        tidepool("food", 20, nutrition={"carbohydrate": {"net": 12, "units": "grams"}}),
        tidepool("insulin", 0, dose={"total": 9}, formulation={"simple": {"actingType": "long"}}),
        tidepool("physicalActivity", 25, duration={"value": 0.5, "units": "hours"}),
    ]


@pytest.mark.parametrize("form", ["api", "lines", "minutes", "csv", "flat csv", "xlsx"])
def test_tidepool(write, tmp_path, form):
    if form == "xlsx":
        headings = {
            "time": "Zulu Time",
            "type": "Tidepool Data Type",
            "duration": "Duration (mins)",
        }
        table = pd.json_normalize(tidepool_hour(1))
        table["time"] = pd.to_datetime(table["time"]).dt.tz_localize(None)
        with pd.ExcelWriter(path := tmp_path / "export.xlsx") as book:
            for kind, rows in table.groupby("type"):
                rows = rows.dropna(axis=1, how="all").rename(columns=headings)
                rows.to_excel(book, sheet_name=kind, index=False)
    else:
        contents = {
            "api": tidepool_hour(),
            "lines": "\n".join(map(json.dumps, tidepool_hour())),
            "minutes": tidepool_hour(1),
            "csv": pd.DataFrame(tidepool_hour()).to_csv(),
            "flat csv": pd.json_normalize(tidepool_hour()).to_csv(),
        }
        path = write(contents[form])
    record = glucoloop.read(path)
    assert record["time"].iloc[0] == pd.Timestamp("2024-03-01 05:00")
    assert set(record["utc_offset_min"]) == {-300}
    assert_allclose(record["cgm_mgdl"], 6 * 18.016)
    assert_allclose(record["basal_u"], [0.1, 0.1, 0.2, 0, 0, NAN])
    assert_allclose(record["bolus_u"], [1, 0, 3, 1, 1, 0])
    assert record["carbs_g"].tolist() == [0, 0, 40, 0, 12, 0]
    assert (record["long_acting_u"].sum(), record["exercise_min"].sum()) == (9, 30)


def treatment(event, minute, **fields):
    return {"eventType": event, "created_at": f"2024-03-01T10:{minute:02}:00Z", **fields}


def nightscout(write, treatments, values=(100,) * 12):
    start_ms = int(pd.Timestamp("2024-03-01 10:00").timestamp() * 1000)
    entries = [{"sgv": each, "date": start_ms + 300_000 * i} for i, each in enumerate(values)]
    basal = [{"time": "00:00", "value": "1.2"}, {"time": "11:30", "value": 2.4}]
    store = {"usual": {"timezone": "Europe/Berlin", "basal": basal}}
    write(
        [{"startDate": "2024-01-01T00:00:00Z", "defaultProfile": "usual", "store": store}], "p.json"
    )
    write([treatment("Note", 0), *treatments, treatment("Note", 59)], "t.json")
    return glucoloop.read(write(entries[::-1], "e.json").parent)


def test_nightscout_drops_status_codes_and_keeps_a_real_low(write):
    record = nightscout(write, [], values=[100, 12, "5", 34, 100, 100, 100, 100, 100])
    assert_allclose(record["cgm_mgdl"][:4], [100, NAN, NAN, 34])
    assert record["time"].iloc[0] == pd.Timestamp("2024-03-01 11:00")


def test_nightscout_temporary_basals_replace_the_schedule_and_each_other(write):
    treatments = [
        treatment("Temp Basal", 5, absolute=3.6, duration=120),
        treatment("Temp Basal", 10, percent=-50, duration=5),
        treatment("Temp Basal", 20, absolute=0, duration=30),
        treatment("Temp Basal", 25, duration=0),
        treatment("Profile Switch", 35, profile="usual", percentage=150, duration=5),
        treatment("Suspend Pump", 45),
        treatment("Resume Pump", 50),
    ]
    rates = nightscout(write, treatments)["basal_u"][:11] * 12
    assert_allclose(rates, [1.2, 3.6, 0.6, 1.2, 0, 1.2, 2.4, 3.6, 2.4, 0, 2.4])


def test_nightscout_doses(write):
    injections = json.dumps([{"insulin": "Tresiba", "units": 18}, {"insulin": "Fiasp", "units": 1}])
    treatments = [
        treatment("Meal Bolus", 0, insulin=4, carbs=40),
        treatment("Meal Bolus", 0, insulin=4, carbs=40)
        | {"created_at": "2024-03-01T11:00:01+01:00"},
        treatment("Bolus", 5, insulin=7, isValid=False),
        treatment("Combo Bolus", 10, insulin=2, relative=6, duration=60),
        treatment("Combo Bolus", 20, duration=0),
        treatment("<none>", 25, insulin=19, insulinInjections=injections),
        treatment("Correction Bolus", 30, insulin=1, duration=10),
    ]
    record = nightscout(write, treatments)
    assert_allclose(record["bolus_u"][:9], [4, 0, 2.5, 0.5, 0, 1, 0.5, 0.5, 0])
    assert (record["carbs_g"].sum(), record["long_acting_u"].sum()) == (40, 18)


def test_ohio_training_and_testing_files_make_one_record(write):
    def file(minutes):
        day = "02-03-2027 08"
        readings = "".join(f'<event ts="{day}:{each:02}:00" value="110"/>' for each in minutes)
        return f"""<patient id="559" weight="99"><glucose_level>{readings}</glucose_level>
<finger_stick/><basal><event ts="{day}:00:00" value="1.2"/></basal>
<temp_basal><event ts_begin="{day}:05:00" ts_end="{day}:10:00" value="0.0"/></temp_basal>
<bolus><event ts_begin="{day}:10:00" ts_end="{day}:20:00" type="square" dose="3"
bwz_carb_input="45"/></bolus><meal><event ts="{day}:10:00" type="Breakfast" carbs="45"/>
<event ts="{day}:20:00" type="HypoCorrection" carbs="15"/></meal>
<hypo_event><event ts="{day}:20:00"><symptom name="shaky"/></event></hypo_event>
<basis_heart_rate><event ts="{day}:05:00" value="71"/></basis_heart_rate></patient>"""

    write(file([0, 5, 10]), "559-ws-training.xml")
    record = glucoloop.read(write(file([15, 20]), "559-ws-testing.xml").parent)
    assert (record["patient"][0], str(record["time"][0])) == ("ohio-559", "2027-03-02 08:00:00")
    assert_allclose(record["basal_u"], [0.1, 0, 0.1, 0.1, 0.1])
    assert_allclose(record["bolus_u"], [0, 0, 1.5, 1.5, 0])
    assert (record["carbs_g"].sum(), record["rescue_g"].sum()) == (45, 15)
    assert record["event"].dropna().tolist() == ["breakfast", "hypo_treatment"]
    assert record["heart_rate_bpm"][1] == 71


def test_azt1d(load):
    record, notes = load(
        "EventDateTime,BolusType,Basal,TotalBolusInsulinDelivered,CarbSize,CGM\n"
        + "2024-01-08 00:00:00,Standard,825,2,20,100\n" * 2
        + "2024-01-08 00:05:00,,9,,,101\n2024-01-08 00:10:00,,1.0,,,102\n",
        "Subject 7.csv",
    )
    assert record["patient"][0] == "azt1d-7"
    assert_allclose(record["basal_u"] * 12, [0.825, 0.009, 1])
    assert record["bolus_u"].tolist() == [2, 0, 0]
    assert "825 is 0.825" in notes


def test_uom(write, caplog):
    minutes = {0: 5, 4: 20, 15: 5, 21: 20, 22: 20, 30: 5, 45: 5}
    write(
        "bg_ts,value\n" + "".join(f"02/03/2024 08:{m:02},{v}\n" for m, v in minutes.items()),
        "g/UoMGlucose2301.csv",
    )
    write("basal_ts,basal_dose,insulin_kind\n02/03/2024 08:00,30,L\n", "UoMBasal2301.csv")
    write("sleep_ts,heart_rate\n02/03/2024 08:00,0\n02/03/2024 08:05,60\n", "UoMsleep2301.csv")
    activity = "activity_ts,activity_type,step_count,duration_s,active_time_s\n"
    activity += "02/03/2024 08:00,RUNNING,900,900,600\n02/03/2024 08:00,WALKING,300,900,300\n"
    write(activity, "UoMActivity2301.csv")
    meals = "meal_ts,meal_type,meal_tag,carbs_g\n02/03/2024 08:00,Lunch,Bun,20\n"
    record = glucoloop.read(
        write(meals + "02/03/2024 08:00,Lunch,Pear,20\n", "UoMNutrition2301.csv").parent
    )
    assert (record["patient"][0], record["time"][0].month) == ("uom-2301", 3)
    assert_allclose(record["cgm_mgdl"].dropna(), [90.08] * 4)
    assert record.loc[0, ["long_acting_u", "carbs_g", "event"]].tolist() == [30, 40, "lunch"]
    assert_allclose(record["heart_rate_bpm"][:2], [NAN, 60])
    # The row of 08:10 is seen at 08:15, when the watch had the total.
    assert_allclose(record["steps"][:6], [NAN, NAN, 400, 400, 400, NAN])
    assert record["watch_activity"][:3].tolist() == ["running"] * 3
    assert "heart rates' time stamps" in caplog.text


@pytest.mark.parametrize(("start_min", "length_min"), [(0, 5), (0, 15), (3, 4), (7, 21), (10, 30)])
def test_a_workouts_energy_is_seen_as_soon_as_it_ends_and_no_sooner(load, start_min, length_min):
    workout = {
        "duration": {"value": length_min, "units": "minutes"},
        "energy": {"value": 120, "units": "kilocalories"},
    }
    record, _ = load([*tidepool_hour()[:6], tidepool("physicalActivity", start_min, **workout)])
    first_seen_min = 5 * (record["energy_kcal"].first_valid_index() + 1)
    assert 0 <= first_seen_min - (start_min + length_min) < 5
    assert record["energy_kcal"].sum() == pytest.approx(120)


@pytest.mark.parametrize("spacing_min", [5, 15])
def test_a_tables_steps_for_longer_periods_get_a_warning(load, spacing_min):
    times = pd.date_range("2024-01-01", periods=6, freq=f"{spacing_min}min")
    _, notes = load(pd.DataFrame({"time": times, "glucose": 120, "steps": 50}).to_csv(index=False))
    assert ("sees the future" in notes) == (spacing_min == 15)


def test_simglucose_rates_become_amounts(load):
    table = pd.DataFrame({"Time": pd.date_range("2018-01-01", periods=11, freq="3min")})
    table = table.assign(BG=140.0, CGM=150.0, CHO=0.0, insulin=0.02)
    table.loc[2, ["CHO", "insulin"]] = [15, 1.52]
    table.loc[10, ["CHO", "insulin"]] = NAN
    record, _ = load(table.to_csv(index=False), "adult#003.csv")
    assert record.loc[0, ["patient", "cgm_mgdl", "true_glucose_mgdl"]].tolist() == [
        "adult#003",
        150,
        140,
    ]
    assert_allclose(record[["carbs_g", "bolus_u", "basal_u"]].sum(), [45, 4.5, 0.6])


@pytest.mark.parametrize("name", ["record.csv", "record.parquet"])
def test_our_own_files_come_back_exactly_with_formulas_guarded(tmp_path, name):
    times = pd.date_range("2024-01-01", periods=3, freq="5min")
    table = pd.DataFrame(
        {
            "patient": np.repeat(["=1+1", "NA", "007"], 3),
            "time": np.tile(times, 3),
            "cgm_mgdl": np.random.default_rng(1).uniform(40, 400, 9),
            "utc_offset_min": -60.0,
            "event": ["lunch", None, None] * 3,
            "true_missed_bolus": [True, False, False] * 3,
            "replicate": 2,
        }
    )
    write_record(record := as_record(table), tmp_path / name)
    pd.testing.assert_frame_equal(glucoloop.read(tmp_path / name), record, check_exact=True)
    assert name.endswith("parquet") or "\n'=1+1," in (tmp_path / name).read_text()


def test_a_plain_table_with_people_loses_their_names(load):
    rows = [
        f"{who},2024-03-20,08:0{m},{g},2" for who, g in (("Zoe", 90), ("Al", 150)) for m in (0, 5)
    ]
    record, notes = load("\n".join(["Patient,Date,Time,Glucose,Insulin", *rows]))
    assert record.groupby("patient")["cgm_mgdl"].mean().to_dict() == {
        "person-1": 150,
        "person-2": 90,
    }
    assert "dropped the column 'Insulin'" in notes


def test_options_name_a_plain_table_s_columns(load):
    text = "a;b;c\n01/02/2024 08:00;30;x\n01/02/2024 08:05;31;y\n"
    options = {"time_column": "a", "glucose_column": "B", "unit": "mg/dl", "patient": "p1"}
    record, _ = load(text, day_order="month-first", **options)
    assert record.loc[0, ["patient", "time", "cgm_mgdl"]].tolist() == [
        "p1",
        pd.Timestamp("2024-01-02 08:00"),
        30,
    ]


def test_a_plain_table_s_row_numbers_are_no_people_and_its_scans_no_readings(load):
    rows = "1,2024-03-20 08:00,auto,90\n2,2024-03-20 08:05,Scan,300\n3,2024-03-20 08:10,auto,95\n"
    record, _ = load("id,time,type,glucose\n" + rows * 3)
    assert set(record["patient"]) == {"person"}
    assert_allclose(record["cgm_mgdl"], [90, NAN, 95])
