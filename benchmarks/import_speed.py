"""Time and memory of importing and cleaning one person's data: import_speed.py [YEARS]

The peer is pandas merely loading the same file. Each figure comes from a process of its own.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from glucoloop.data.cleaning import clean
from glucoloop.data.readers import import_files
from glucoloop.data.record import write_record

CLARITY_HEADER = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),"
    "Duration (hh:mm:ss),Glucose Rate of Change (mg/dL/min),Transmitter Time,Transmitter ID\n"
)
SHEET_ROWS = 2**20
CARELINK_HEADER = (
    "Index;Date;Time;Basal Rate (U/h);Bolus Volume Selected (U);Bolus Volume Delivered (U);"
    "BWZ Carb Input (grams);Sensor Glucose (mg/dL);Bolus Source"
    + "".join(f";Other {letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNO")
)
SUFFIXES = (".csv", ".txt", ".xlsx", ".json", ".xml", ".zip")


def load_with_pandas(path: Path) -> None:
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.endswith(".xml"):
                    pd.read_xml(archive.open(name), parser="etree")
                else:
                    pd.read_csv(archive.open(name), skiprows=1)
    elif path.suffix == ".xml":
        pd.read_xml(path, xpath=".//event", parser="etree")
    elif path.suffix in (".csv", ".txt"):
        with path.open() as file:
            separator = max(",;|", key=file.readline().count)
        pd.read_csv(path, sep=separator, low_memory=False)
    else:
        (pd.read_json if path.suffix == ".json" else pd.read_excel)(path)


def write_exports(folder: Path, table: pd.DataFrame) -> None:
    """A closed loop's pump changes its basal with every reading."""
    table = table.assign(rate=(table["glucose"] / 150).round(2))
    table = table.assign(dose=(table["rate"] / 12).round(3))
    meals = table.dropna()

    def lines(template: str, spelling: str, rows: pd.DataFrame = table) -> str:
        rows = rows.assign(time=rows["time"].dt.strftime(spelling))
        return "".join(template.format(*row) + "\n" for row in rows.itertuples(index=False))

    def pack(name: str, members: dict[str, str]) -> None:
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, text in members.items():
                archive.writestr(member, text)

    # In a template, 0 is the time, 1 glucose, 2 a bolus, 3 the basal rate and 4 its dose.
    iso, slashed, rest = "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d;%H:%M:%S", ";" * 41
    (folder / "carelink.csv").write_text(
        f"{CARELINK_HEADER}\n"
        + lines("1;{0};;{4};{4};;;CLOSED_LOOP_MICRO_BOLUS" + rest, slashed)
        + lines("1;{0};{3};{2};{2};40;;BOLUS_WIZARD" + rest, slashed, meals)
        + f"\n-------;MiniMed;Sensor;-------\n{CARELINK_HEADER}\n"
        + lines("1;{0};;;;;{1};" + rest, slashed)
    )
    title, dotted = "Name:A,Datumsbereich:01.01.2004 - 01.01.2014\nZeitstempel,", "%d.%m.%Y %H:%M"
    glooko = {
        "cgm": "CGM-Glukosewert (mg/dl),Seriennummer\n" + lines('{0},"{1},0",S', dotted),
        "basal": "Insulin-Typ,Dauer (Minuten),Prozentsatz (%),Rate,Abgegebenes Insulin (E)\n"
        + lines("{0},Eingeplant,5,,{3},", dotted),
        "bolus": "Insulin-Typ,Blutzuckereingabe (mg/dl),KH (g),Abgegebenes Insulin (E)\n"
        + lines("{0},Normal,{1},40,{2}", dotted, meals),
    }
    pack("glooko.zip", {f"{name}_data_1.csv": title + text for name, text in glooko.items()})
    tandem = {
        "CGM.csv": "Device Type,Serial Number,Description,Event Date Time,Readings (mg/dL)\n"
        + lines("t:slim X2,1,EGV,{0},{1}", iso),
        "Basal-doses.csv": "Device Type,Serial Number,Event Date Time,Commanded Basal Dose\n"
        + lines("t:slim X2,1,{0},{4}", iso),
        "Bolus.csv": "Type,Completion Date Time,Insulin Delivered,Carb Size\n"
        + lines("Bolus,{0},{2},40", iso, meals),
    }
    pack("tandem.zip", tandem)
    (folder / "tconnect.csv").write_text(f"{tandem['CGM.csv']}\n{tandem['Bolus.csv']}")
    (folder / "xdrip.csv").write_text(
        "DAY;TIME;UDT_CGMS;BG_LEVEL;CH_GR;BOLUS;REMARK\n"
        + lines("{0};{1};;;;", "%d.%m.%Y;%H:%M")
        + lines("{0};;;40;{2};", "%d.%m.%Y;%H:%M", meals)
    )
    (folder / "libreview.csv").write_text(
        "Device,Serial Number,Device Timestamp,Record Type,Historic Glucose mg/dL\n"
        + lines("Libre 3,S,{0},0,{1}", "%m-%d-%Y %I:%M %p")
    )
    (folder / "sas.txt").write_text("PtID|DataDtTm|CGM\n" + lines("3|{0}|{1}", "%d%b%y:%H:%M:%S"))
    record = '<Record type="HKQuantityTypeIdentifier%s" sourceName="A" startDate="{0}" %s</Record>'
    reason = '<MetadataEntry key="HKInsulinDeliveryReason" value="1"/>'
    records = (
        record % ("BloodGlucose", 'unit="mg/dL" value="{1}">')
        + record % ("InsulinDelivery", 'endDate="{0}" unit="IU" value="{4}">' + reason)
        + record % ("HeartRate", 'unit="count/min" value="70">') * 4
    )
    health = f"<HealthData>{lines(records, '%Y-%m-%d %H:%M:%S +0100')}</HealthData>"
    pack("apple.zip", {"apple_health_export/export.xml": health})


def write_files(folder: Path, years: float) -> None:
    """A reading every 5 minutes with two gaps a day, basal rates and four meals a day."""
    random, steps = np.random.default_rng(1), int(years * 365 * 288)
    glucose = (150 + lfilter([1], [1, -1.7, 0.72], random.normal(0, 3.5, steps))).clip(40, 400)
    is_gap = np.convolve(random.random(steps) < 2 / 288, np.ones(8), "same") > 0
    table = pd.DataFrame(
        {"time": pd.date_range("2004-01-01 00:01:07", periods=steps, freq="5min")}
    ).assign(glucose=glucose.round().astype(int), bolus=np.where(np.arange(steps) % 72, np.nan, 4))
    table = table[~is_gap]
    iso, day_first = (
        table["time"].dt.strftime(f) for f in ("%Y-%m-%dT%H:%M:%S", "%d-%m-%Y %H:%M:%S")
    )
    table.assign(time=day_first).to_csv(folder / "plain.csv", index=False)
    if steps < SHEET_ROWS:
        table.to_excel(folder / "plain.xlsx", index=False)
    write_exports(folder, table)
    rows = list(zip(iso.tolist(), table["glucose"].tolist(), strict=True))
    with (folder / "clarity.csv").open("w") as file:
        file.write(CLARITY_HEADER)
        file.writelines(
            f"{i},{t},EGV,,,,iOS G7,{g},,,,,{300 * i},T1\n" for i, (t, g) in enumerate(rows)
        )
    with (folder / "ohio.xml").open("w") as file:
        file.write('<patient id="1"><glucose_level>')
        events = zip(day_first.tolist(), table["glucose"].tolist(), strict=True)
        file.writelines(f'<event ts="{t}" value="{g}"/>\n' for t, g in events)
        file.write("</glucose_level></patient>")
    with (folder / "nightscout.json").open("w") as file:
        dates_ms = table["time"].astype("datetime64[ms]").astype(np.int64).tolist()
        for i, ((stamp, value), date) in enumerate(zip(rows, dates_ms, strict=True)):
            entry = {"_id": f"{i:024x}", "type": "sgv", "sgv": value, "date": date, "utcOffset": 60}
            entry |= {"dateString": f"{stamp}.000Z", "device": "share2", "direction": "Flat"}
            temp = {"eventType": "Temp Basal", "created_at": f"{stamp}.000Z", "duration": 30}
            temp |= {"absolute": value / 100, "enteredBy": "Trio", "utcOffset": 60}
            file.write(("," if i else "[") + f"{json.dumps(entry)},{json.dumps(temp)}")
        profile = {"timezone": "Europe/Paris", "basal": [{"time": "00:00", "value": 1}]}
        file.write("," + json.dumps({"startDate": rows[0][0], "store": {"A": profile}}) + "]")
    with (folder / "tidepool.json").open("w") as file:
        for i, (stamp, value) in enumerate(rows):
            common = {"time": f"{stamp}.000Z", "deviceTime": stamp, "timezoneOffset": 0}
            common |= {"id": f"{i:032x}", "uploadId": "upid_0123456789ab", "deviceId": "pump-1"}
            documents = [{"type": "cbg", "units": "mmol/L", "value": value / 18.016}]
            if i % 12 == 0:
                documents.append({"type": "basal", "rate": 0.5 + i % 5 / 10, "duration": 3_600_000})
            if i % 72 == 0:
                documents += [{"type": "bolus", "normal": 4}, {"type": "wizard", "carbInput": 40}]
            file.write(("," if i else "[") + ",".join(json.dumps(common | d) for d in documents))
        file.write("]")
    write_record(import_files(folder / "tidepool.json").record, folder / "record.parquet")


def clean_file(path: Path, *, causal: bool) -> None:
    clean(import_files(path).record, causal=causal)


def measured(work: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory in MB."""
    start = time.process_time()
    work(path)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def apart(function: Callable[..., object], *arguments: object) -> object:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main(years: float = 1) -> None:
    with tempfile.TemporaryDirectory() as name:
        apart(write_files, folder := Path(name), years)
        paths = [each for each in folder.iterdir() if each.suffix in SUFFIXES]
        seconds, peaks_mb = np.transpose([apart(measured, import_files, each) for each in paths])
        ratios = seconds / [apart(measured, load_with_pandas, each)[0] for each in paths]
        default_s, causal_s = (
            apart(measured, partial(clean_file, causal=causal), folder / "record.parquet")[0]
            for causal in (False, True)
        )
    print(
        f"Importing {years * 365:,.0f} days of one person takes {seconds.min():.1f} to "
        f"{seconds.max():.1f} CPU seconds and at most {peaks_mb.max():,.0f} MB, over {len(paths)} "
        f"formats. That is {ratios.min():.1f} to {ratios.max():.0f} times as long as pandas takes "
        f"just to load the files. Cleaning takes {default_s:.1f} s, or {causal_s:.1f} s causally."
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
