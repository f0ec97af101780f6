"""Pumps' and apps' exports, with the headings of real ones and invented values."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glucoloop

NAN = np.nan
MINIMED = (
    "Index;Date;Time;New Device Time;BG Source;BG Reading (mg/dL);Linked BG Meter ID;"
    "Basal Rate (U/h);Temp Basal Amount;Temp Basal Type;Temp Basal Duration (h:mm:ss);Bolus Type;"
    "Bolus Volume Selected (U);Bolus Volume Delivered (U);Bolus Duration (h:mm:ss);Prime Type;"
    "Prime Volume Delivered (U);Estimated Reservoir Volume after Fill (U);Alert;"
    "User Cleared Alerts;Suspend;Rewind;BWZ Estimate (U);BWZ Target High BG (mg/dL);"
    "BWZ Target Low BG (mg/dL);BWZ Carb Ratio (g/U);BWZ Insulin Sensitivity (mg/dL/U);"
    "BWZ Carb Input (grams);BWZ BG/SG Input (mg/dL);BWZ Correction Estimate (U);"
    "BWZ Food Estimate (U);BWZ Active Insulin (U);BWZ Status;Sensor Calibration BG (mg/dL);"
    "Sensor Glucose (mg/dL);ISIG Value;Event Marker;Bolus Number;Bolus Cancellation Reason;"
    "BWZ Unabsorbed Insulin Total (U);Final Bolus Estimate;Scroll Step Size;"
    "Insulin Action Curve Time;Sensor Calibration Rejected Reason;Preset Bolus;Bolus Source;"
    "Sensor Exception;Preset Temp Basal Name"
)
POSITIONS = {
    **{"meter": 5, "rate": 7, "temp": 8, "temp_type": 9, "temp_time": 10, "type": 11},
    **{"selected": 12, "delivered": 13, "time": 14, "prime": 16, "suspend": 20, "estimate": 22},
    **{"ratio": 25, "carbs": 27, "input": 28, "status": 32, "sensor": 34, "marker": 36},
    **{"number": 37, "unabsorbed": 39, "final": 40, "source": 45, "exception": 46},
}


def translated(header):
    """Words that no reader knows, with the units, which are not translated."""
    units = ("".join(each.partition(" (")[1:]) for each in header.split(";"))
    return ";".join("ISIG" if i == 35 else f"Sana{'x' * i}{each}" for i, each in enumerate(units))


def section(name, rows, header=MINIMED):
    lines = []
    for index, (time, cells) in enumerate(reversed(rows)):
        day, _, hour = time.rpartition(" ")
        row = [f"{index},00000", f"2024/05/{day or 14}", f"{hour}:00"] + [""] * 45
        for role, value in cells.items():
            row[POSITIONS[role]] = str(value).replace(".", ",")
        lines.append(";".join(row))
    return "\n".join([f"-------;MiniMed 780G;{name};NG1;------- ", header, *lines, "", ""])


def carelink(*parts, header=MINIMED):
    title = "Last Name;First Name;Start Date;Device;MiniMed 780G\nx;y;14.05.2024 00:00:00;NG1\n\n"
    sensor = [(f"12:{minute:02}", {"sensor": 100 + minute}) for minute in range(0, 60, 5)]
    pump = "".join(section("Pump", each, header) for each in parts)
    return title + pump + section("Sensor", sensor, header)


MANUAL_HOUR = [
    ("12:00", {"rate": 1.2}),
    ("12:01", {"meter": 250}),
    ("12:02", {"carbs": 40, "input": 260, "estimate": 4, "ratio": 10, "status": "Delivered"}),
    ("12:02", {"type": "Normal", "selected": 4, "number": 7, "final": 4, "unabsorbed": 1}),
    ("12:06", {"type": "Normal", "selected": 4, "delivered": 3.5, "number": 7}),
    ("12:10", {"temp": 50, "temp_type": "Percent", "temp_time": "00:10:00"}),
    ("12:25", {"suspend": "PLGM_PREDICTED_LOW_SG"}),
    ("12:35", {"suspend": "NORMAL_PUMPING", "prime": 0.3}),
    ("12:40", {"type": "Square", "selected": 2, "delivered": 2, "time": "00:10:00"}),
    ("12:45", {"temp": 2.4, "temp_type": "Rate", "temp_time": "00:05:00"}),
    ("13:00", {"rate": 1}),
]


@pytest.mark.parametrize("form", ["english", "translated", "two files", "effective rates"])
def test_carelink_in_manual_mode(write, form):
    rows = MANUAL_HOUR
    if form == "effective rates":
        rows = [*rows, ("12:10", {"rate": 0.6}), ("12:20", {"rate": 1.2})]
        rows.sort(key=lambda each: each[0])
    paths = [write(carelink(rows, header=translated(MINIMED) if form == "translated" else MINIMED))]
    if form == "two files":
        paths = [write(section("Pump", rows), "pump.csv"), write(carelink(), "sensor.csv")]
    imported = glucoloop.import_files(paths)
    record = imported.record[:12]
    assert record["cgm_mgdl"].tolist() == list(range(100, 160, 5))
    assert_allclose(
        record["basal_u"] * 12, [1.2, 1.2, 0.6, 0.6, 1.2, 0, 0, 1.2, 1.2, 2.4, 1.2, 1.2]
    )
    assert_allclose(record["bolus_u"], [3.5, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0])
    assert (record["carbs_g"].sum(), record["fingerstick_mgdl"].sum()) == (40, 250)
    if form != "translated":  # where the columns that are not needed cannot be told
        assert [str(each) for each in imported.notes if each.is_warning] == []


def test_the_780g_s_total_is_the_day_s_basal_and_its_schedule_is_idle(load):
    meal = {"selected": 5, "delivered": 5, "source": "CLOSED_LOOP_BG_CORRECTION_AND_FOOD_BOLUS"}
    pump = [("00:00", {"rate": 2}), ("12:00", meal), ("15 00:00", {"rate": 2})]
    total = [("00:00", {"selected": 14.4, "delivered": 14.4, "source": "CLOSED_LOOP_AUTO_INSULIN"})]
    record, notes = load(carelink(pump, total))
    assert_allclose(record["basal_u"][:288], 0.05)
    assert record["bolus_u"].sum() == 5
    assert "sees the future" in notes

    record, notes = load(carelink(pump))
    assert record["basal_u"].sum() == 0
    assert "basal rates that were idle" in notes


def test_guardian_connect_s_markers_count_once(load):
    texts = ["Insulin: 3.00", "Insulin: 3.00", "Meal: 60.00grams", "Exercise: 30", "Meal: 2exch"]
    record, notes = load(carelink([("12:10", {"marker": each}) for each in texts]))
    assert (record["bolus_u"].sum(), record["carbs_g"].sum()) == (3, 60)
    assert record["basal_u"].isna().all()
    assert "dropped 1 of the event markers of 'Meal'" in notes


PARADIGM = {
    "en": "Index,Date,Time,Timestamp,BG Reading (mmol/L),Bolus Type,Bolus Volume Selected (U),"
    "Bolus Volume Delivered (U),Programmed Bolus Duration (hh:mm:ss),Prime Volume Delivered (U),"
    "BWZ Carb Input (exchanges),Sensor Glucose (mmol/L),Daily Insulin Total (U),Raw-Type",
    "de": "Index,Datum,Zeit,Zeitstempel,BZ-Messwert (mmol/l),Bolustyp,Gewähltes Bolusvolumen (IE),"
    "Abgegebene Bolusmenge (IE),Bolusdauer (hh:mm:ss),Abgegebenes Füllvolumen (IE),"
    "BolusExpert: KH-Eingabe (Austauscheinheiten),Sensorglukose (mmol/l),"
    "Tages-Gesamtinsulin (IE),Roh-Typ",
}


@pytest.mark.parametrize("language", PARADIGM)
def test_a_paradigm_s_dual_bolus(load, language):
    rows = [
        ",Dual/Normal,2,2,,,,,,BolusNormal",
        ",Dual/Square,2,2,0:10:00,,,,,BolusSquare",
        ",,,,,0.7,3,5.5,30.1,BolusWizardBolusEstimate",
    ]
    lines = [f"{i},17/02/10,12:00:00,17/02/10 12:00,{each}" for i, each in enumerate(rows)]
    title = "PATIENT INFO\nPump:,Paradigm 522,#1\nData Range,17/02/10 0:00,to,18/02/10 0:00"
    record, notes = load("\n".join([title, PARADIGM[language], *lines, ""]))
    assert record["bolus_u"].tolist() == [3, 1]
    assert record["carbs_g"].sum() == 45
    assert "dropped the scheduled basal" in notes and "dropped the column" not in notes


GLOOKO = {
    "en": (
        "Timestamp,CGM Glucose Value (mmol/l),Serial Number",
        "Timestamp,Insulin Type,Blood Glucose Input (mmol/l),Carbs Input (g),Carbs Ratio,"
        "Insulin Delivered (U),Initial Delivery (U),Extended Delivery (U),Serial Number",
        "Timestamp,Insulin Type,Duration (minutes),Percentage (%),Rate,Insulin Delivered (U),"
        "Serial Number",
        "Timestamp,Total Bolus (U),Total Insulin (U),Total Basal (U),Serial Number",
        "Timestamp,Name,Value,Insulin Type",
        "Timestamp,Name,Carbs (g),Fat,Protein,Calories,Serving Quantity,Number of Servings",
        "Timestamp,Alarm/Event,Serial Number",
    ),
    "fr": (
        "Horodatage,Valeur de glycémie MCG (mmol/l),Numéro de série",
        "Horodatage,Type d'insuline,Saisie de la glycémie (mmol/l),Apport en glucides (g),"
        "Rapport glucidique,Insuline administrée (U),Administration initiale (U),"
        "Administration prolongée (U),Numéro de série",
        "Horodatage,Type d'insuline,Durée (minutes),Pourcentage (%),Débit,"
        "Insuline administrée (U),Numéro de série",
        "Horodatage,Bolus total (U),Insuline totale (U),Basal total (U),Numéro de série",
        "Horodatage,Nom,Valeur,Type d'insuline",
        "Horodatage,Nom,Glucides (g),Lipides,Protéines,Calories,Portion,Nombre de portions",
        "Horodatage,Alarme/Événement,Numéro de série",
    ),
}
GLOOKO["unknown"] = tuple(translated(h.replace(",", ";")).replace(";", ",") for h in GLOOKO["en"])


def glooko(write, language="en", stated_basal_u=0.4):
    files = {
        "cgm_data_1": ["12:20,111.1,S", "12:15,0.1,S"],
        "Insulin data/bolus_data_1": ["12:05,Normal,14.0,40.0,10.0,4.0,,,S"],
        "Insulin data/basal_data_1": ["12:10,Suspend,5,,,,S", "12:00,Scheduled,25,,1.2,,S"],
        "Insulin data/insulin_data_1": [f"23:59,4.0,4.4,{stated_basal_u},S"],
        "Manual data/manual_insulin_data_1": ["12:00,Tresiba,18,"],
        "Manual data/food_data_1": ['12:20,"Bar, oat",15,2,3,90,1,1'],
        "alarms_data_1": ["12:15,tandem_cgm_low,S"],
    }
    headers = dict(zip(files, GLOOKO[language], strict=True))
    files["cgm_data_2"] = ["12:10,5.0,S", "12:05,5.0,S", "12:00,5.0,S"]
    for name, rows in files.items():
        lines = ["\ufeffName:A B,Date Range:14/05/2024 - 14/05/2024"]
        lines += [headers[name.replace("2", "1")], *(f"14/05/2024 {each}" for each in rows)]
        path = write("\n".join(lines), f"export/{name}.csv")
    return glucoloop.import_files(path.parent)


@pytest.mark.parametrize("language", GLOOKO)
def test_glooko(write, language):
    imported = glooko(write, language)
    record = imported.record
    assert_allclose(record["cgm_mgdl"], [90.08, 90.08, 90.08, 40, 400])
    assert_allclose(record["basal_u"], [0.1, 0.1, 0, 0.1, 0.1])
    assert record[["bolus_u", "long_acting_u", "carbs_g"]].sum().tolist() == [4, 18, 55]
    assert [str(each) for each in imported.notes if each.is_warning] == []


def test_basal_that_only_glooko_s_daily_totals_show_is_named(write):
    assert "daily totals come to 20.0 U" in glooko(write, stated_basal_u=20).account


@pytest.mark.parametrize("has_doses", [True, False])
def test_tandem_source_counts_basal_once_and_spreads_an_extended_bolus(write, cases, has_doses):
    write((cases / "tandem-source/CGM.csv").read_text(), "A_1-CGM.csv")
    if has_doses:
        write((cases / "tandem-source/Basal-doses.csv").read_text(), "A_1-Basal-doses.csv")
    hours = [f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M" for hour in range(24)]
    day = f"Serial Number,Event Date,{','.join(hours)}\n1,5/14/24{',0.6' * 24}\n"
    write(day, "A_1-Hourly-basal-delivery.csv")
    write(
        "Device Type,Serial Number,Description,Event Date Time,BG (mg/dL),Note\n"
        "Tandem Mobi™ System,1,BG,2024-05-14T12:01:50,300,",
        "A_1-BG.csv",
    )
    path = write(
        "\ufeffType,Bolus Type,Bolus Delivery Method,BG (mg/dL),Serial Number,Completion Date Time,"
        "Insulin Delivered,Food Delivered,Correction Delivered,Completion Status Desc,"
        "Bolex Start Date Time,Bolex Completion Date Time,Bolex Insulin Delivered,"
        "Bolex Completion Status Desc,Standard Percent,Duration (mins),Carb Size,"
        "Target BG (mg/dL),Correction Factor,Carb Ratio\n"
        "Bolus,Food,Extended,158,1,2024-05-14T12:00:00,3,3,0,Completed,2024-05-14T12:00:00,"
        "2024-05-14T12:15:00,3,Completed,50,15,60,110,30,10\n",
        "A_1-Bolus.csv",
    )
    imported = glucoloop.import_files(path.parent)
    record = imported.record
    assert_allclose(record["basal_u"], [0.05] * 288)
    assert_allclose(record["bolus_u"][144:148], [4, 1, 1, 0])
    assert (record["cgm_mgdl"].mean(), record["fingerstick_mgdl"].sum()) == (112, 300)
    assert "Left out:" not in imported.account


def test_t_connect_with_its_title_basal_and_overlong_rows(load):
    record, notes = load("""Tandem Diabetes Care Inc.
t:connect Therapy Timeline Data Export
Patient Name, A B
Patient DOB, 1/1/1990
Report Generated On, 5/24/2024 7:50:04 PM

DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)
"t:slim X2","1","EGV","2024-05-14T12:00:00","135",
"t:slim X2","1","BG","2024-05-14T12:01:00","300",
"t:slim X2","1","EGV","2024-05-14T12:05:00","130",

Type,EventDateTime,BasalRate
"Basal","2024-05-14T12:00:00","1.2"
"Basal","2024-05-14T12:05:00","0.6"
"Basal","2024-05-14T12:10:00","0"

Type,BG,CompletionDateTime,InsulinDelivered,EventDateTime,CarbSize,FoodBolusSize,IndexID,Note
"Bolus","141","2024-05-14T12:06:00","2.5","2024-05-14T12:04:00","25","2.5","0","1181649","",
""")
    assert record["cgm_mgdl"].dropna().tolist() == [135, 130]
    assert_allclose(record[["basal_u", "bolus_u", "carbs_g"]][:2], [[0.1, 2.5, 25], [0.05, 0, 0]])
    assert "dropped" not in notes


def test_xdrip_s_remark_may_run_over_lines(load, cases):
    text = (cases / "xdrip-sidiary.csv").read_text().rstrip()
    record, _ = load(text + ', "big\nmeal\nlate bolus; really\n14.05.2024;12:50;;;;20.0;Lantus\n')
    assert record[["bolus_u", "long_acting_u", "carbs_g"]].sum().tolist() == [3.5, 20, 40]
    assert record["fingerstick_mgdl"].dropna().tolist() == [150, 170]


def health(kind, minute, value, unit, end=None, app="Loop", **metadata):
    start, end = (f"2024-05-14 12:{each:02}:00 +0200" for each in (minute, end or minute))
    entries = "".join(f'<MetadataEntry key="{k}" value="{v}"/>' for k, v in metadata.items())
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" sourceName="{app}" unit="{unit}" '
        f'startDate="{start}" endDate="{end}" value="{value}">{entries}</Record>\n'
    )


def test_apple_health(load):
    mmol = "mmol&lt;180.1558800000541&gt;/L"
    records = [
        *(health("BloodGlucose", m, 5, mmol, app=app) for m in (0, 5, 10) for app in "AB"),
        health("BloodGlucose", 6, 300, "mg/dL", app="Health", HKWasUserEntered=1),
        health("InsulinDelivery", 0, 0.2, "IU", 10, HKInsulinDeliveryReason=1),
        health("InsulinDelivery", 10, 15, "IU", HKInsulinDeliveryReason=1),
        health("InsulinDelivery", 5, 3, "IU", HKInsulinDeliveryReason=2),
        health("StepCount", 5, 100, "count"),
        meal := health("DietaryCarbohydrates", 5, 30, "g"),
        f'<Correlation type="HKCorrelationTypeIdentifierFood">{meal}</Correlation>',
    ]
    record, notes = load(f"<HealthData>{''.join(records)}</HealthData>")
    assert_allclose(record["cgm_mgdl"], [90.08] * 3)
    assert_allclose(record["basal_u"], [0.1, 0.1, NAN])
    names = ["bolus_u", "long_acting_u", "carbs_g", "fingerstick_mgdl"]
    assert record[names].sum().tolist() == [3, 15, 30, 300]
    assert set(record["utc_offset_min"]) == {120}
    assert "dropped" not in notes


def test_the_libre_desktop_program_s_file(load):
    record, _ = load(
        "A B\nID\tHora\tTipo de registro\tHistórico glucosa (mg/dL)\tGlucosa leída (mg/dL)\t"
        "Insulina de acción rápida sin valor numérico\tInsulina de acción rápida (unidades)\n"
        "1\t2024/05/14 12:00\t0\t100\t\t\t\n2\t2024/05/14 12:07\t1\t\t300\t\t\n"
        "3\t2024/05/14 12:08\t4\t\t\t\t4,0\n4\t2024/05/14 12:15\t0\t110\t\t\t\n"
    )
    assert record["cgm_mgdl"].dropna().tolist() == [100, 110]
    assert record["bolus_u"].sum() == 4


def test_a_jaeb_table_s_calibrations_are_no_sensor_readings(load):
    rows = [("00", "CGM", 100), ("02", "Calibration", 300), ("05", "CGM", 110)]
    record, _ = load(
        "RecID|PtID|DeviceDtTm|RecordType|Value|Units\n"
        + "".join(f"1|7|14MAY2024:12:{m}:00.000|{kind}|{g}|mg/dL\n" for m, kind, g in rows)
    )
    assert record["cgm_mgdl"].tolist() == [100, 110]


def test_tidepool_s_exchanges_and_carbs_that_stand_twice(load):
    def row(kind, minute, **fields):
        return {"type": kind, "time": f"2024-05-14T12:{minute:02}:00Z", **fields}

    record, notes = load(
        [
            row("cbg", 0, value=100, units="mg/dL"),
            row("wizard", 0, carbInput=2, carbUnits="exchanges"),
            row("wizard", 5, carbInput=40, carbUnits="grams"),
            row("bolus", 5, normal=4, carbInput=40),
        ]
    )
    assert record["carbs_g"].tolist() == [30, 40]
    assert "exchanges to be 15 g" in notes


def nightscout(load, treatments, zones=(("2024-01-01", "UTC"),)):
    """An hour from noon UTC. The schedule gives 1.2 U/h, and 2.4 from 14:00 local time."""
    times = pd.date_range("2024-05-14 12:00", periods=12, freq="5min", tz="UTC")
    basal = [{"time": "00:00", "value": 1.2}, {"time": "14:00", "value": 2.4}]
    documents = [{"sgv": 100, "date": each.timestamp() * 1000} for each in times]
    documents += [
        {"startDate": start, "store": {"Default": {"timezone": zone, "basal": basal}}}
        for start, zone in zones
    ]
    documents += [
        {"eventType": event, "created_at": f"2024-05-14T12:{minute:02}:00.000Z", **fields}
        for event, minute, fields in [("Note", 0, {}), *treatments, ("Note", 59, {})]
    ]
    return load(json.dumps(documents))[0][:11]


@pytest.mark.parametrize(
    "length", [{"duration": 20, "durationInMilliseconds": 1_200_000}, {"duration": 1_200_000}]
)
def test_androidaps_extended_carbs(load, length):
    record = nightscout(load, [("Carb Correction", 5, {"carbs": 40} | length)])
    assert_allclose(record["carbs_g"][:6], [0, 10, 10, 10, 10, 0])


def test_trio_s_suspension_and_override(load):
    trio = {"enteredBy": "Trio"}
    treatments = [
        ("Temp Basal", 5, trio | {"rate": 2.4, "absolute": 2.4, "duration": 30}),
        ("Note", 10, trio | {"notes": "PumpSuspend"}),
        ("Note", 40, trio | {"notes": "PumpResume"}),
        ("Exercise", 0, trio | {"duration": 43200, "notes": "Sick day"}),
        ("Exercise", 45, {"enteredBy": "me", "duration": 30}),
    ]
    record = nightscout(load, treatments)
    assert_allclose(record["basal_u"] * 12, [1.2, 2.4, 0, 0, 0, 0, 0, 0, 1.2, 1.2, 1.2])
    assert record["exercise_min"].sum() == 30


def test_loop_s_fixed_offset_changes_with_its_profile(load):
    zones = [("2024-01-01T00:00:00Z", "ETC/GMT-1"), ("2024-05-14T12:30:00Z", "ETC/GMT-2")]
    record = nightscout(load, [], zones)
    assert record["utc_offset_min"].tolist() == [60] * 6 + [120] * 5
    assert_allclose(record["basal_u"], [0.1] * 6 + [0.2] * 5)
