"""Time and memory of importing and cleaning one person's data, at two sizes.

Usage: python benchmarks/import_speed.py [YEARS...]     (2 and 20 by default)

The peer is pandas merely loading the same file. Each figure comes from a process of its own.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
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
PEERS = {
    ".csv": pd.read_csv,
    ".xlsx": pd.read_excel,
    ".json": pd.read_json,
    ".xml": partial(pd.read_xml, xpath=".//event", parser="etree"),
}


def write_files(folder: Path, years: float) -> None:
    """A reading every 5 minutes with two gaps a day, hourly basal rates and four meals a day."""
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
            file.write(("," if i else "[") + json.dumps(entry))
        file.write("]")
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


def main(sizes_years: list[float]) -> None:
    for years in sizes_years:
        with tempfile.TemporaryDirectory() as name:
            apart(write_files, folder := Path(name), years)
            for path in sorted(each for each in folder.iterdir() if each.suffix in PEERS):
                seconds, peak_mb = apart(measured, import_files, path)
                line = f"{years:g} years, {path.name} ({path.stat().st_size / 1e6:.0f} MB): "
                line += f"{seconds:.1f} s, {peak_mb:.0f} MB"
                if years == min(sizes_years):
                    peer_seconds, _ = apart(measured, PEERS[path.suffix], path)
                    line += f", {seconds / peer_seconds:.1f} times pandas"
                print(line, flush=True)
            for causal in (False, True):
                work = partial(clean_file, causal=causal)
                seconds, peak_mb = apart(measured, work, folder / "record.parquet")
                print(
                    f"{years:g} years, clean, {causal=}: {seconds:.1f} s, {peak_mb:.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    main([float(each) for each in sys.argv[1:]] or [2, 20])
