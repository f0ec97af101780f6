"""Pack a run's traces into little text. `unpack` in traces.js is the reverse.

A packed run is the base64 of a zlib stream: the length of a header, the header in JSON, and for
each series the changes from step to step of its codes, a byte plane at a time.
"""

import base64
import json
import re
import zlib
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.record import COLUMNS, TRUE_COLUMNS
from glucoloop.data.units import FloatArray

_DRAWN = (
    *("true_glucose_mgdl", "cgm_mgdl", "basal_u", "bolus_u", "carbs_g", "true_rescue_g"),
    *("true_missed_bolus", "true_exercise_intensity"),
)
_FAULTS = {
    "true_cgm_dropout": "sensor dropout",
    "true_cgm_warm_up": "sensor warm-up",
    "true_compression_low": "compression low",
    "true_cgm_spike": "sensor spike",
    "true_cgm_drift": "sensor drift",
    "true_occlusion": "occlusion",
    "true_set_failure": "set failure",
    "true_sick": "illness",
}
_FORECAST = re.compile(r"forecast_(\d{1,4})_mgdl")
_LONGEST_TEXT = 300
_UNKNOWN, _LOWEST_EXPONENT, _MANTISSAS = 2**24, -300, 9000


def pack(run: pd.DataFrame, keys: set[str]) -> str:
    """`keys` are the columns that only say whose run it is."""
    series = [("signals", name, run[name]) for name in _DRAWN]
    series.append(("signals", "meal_g", (run["true_carbs_g"] - run["true_rescue_g"]).round(6)))
    series += [("faults", _FAULTS[n], run[n]) for n in _FAULTS if n in run and run[n].any()]
    for name in map(str, run):
        is_own = name not in keys and name not in COLUMNS | TRUE_COLUMNS and name[:5] != "true_"
        if is_own and run[name].notna().any():
            values = _as_numbers(run[name])
            ahead = _FORECAST.fullmatch(name) if values.dtype.kind == "f" else None
            series.append(
                ("forecasts", ahead[1], values.round()) if ahead else ("diagnostics", name, values)
            )
    header: list[dict[str, Any]] = []
    table = np.empty((len(series), len(run)))
    for row, (group, name, values) in enumerate(series):
        header.append({"group": group, "name": name})
        if values.dtype.kind in "biuf":
            table[row] = values
        else:
            places, texts = pd.factorize(values)
            table[row] = np.where(places < 0, np.nan, places)
            header[-1]["texts"] = [str(each)[:_LONGEST_TEXT] for each in texts]
    changes = np.diff(_codes(table), prepend=0).astype(np.int32)
    unsigned = ((changes << 1) ^ (changes >> 31)).astype("<u4", order="C")
    planes = unsigned.view(np.uint8).reshape(*table.shape, 4).transpose(0, 2, 1)
    text = json.dumps({"steps": len(run), "series": header}).encode()
    content = len(text).to_bytes(4, "little") + text + planes.tobytes()
    return base64.b64encode(zlib.compress(content, 3)).decode()


def _as_numbers(values: pd.Series) -> pd.Series:
    """A diagnostic that is text in one arm is read as text in all."""
    if values.dtype.kind in "biuf":
        return values
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError):
        return values


def _codes(values: FloatArray) -> np.ndarray:
    """Whole numbers that keep four decimal digits at any scale, and lie close for close values."""
    is_known = np.isfinite(values)
    is_sized = is_known & (np.abs(values) >= 10.0**_LOWEST_EXPONENT)
    size = np.where(is_sized, np.abs(values), 1.0)
    exponent = np.floor(np.log10(size))
    code = (exponent - _LOWEST_EXPONENT) * _MANTISSAS + np.rint(size / 10.0 ** (exponent - 3))
    return np.where(is_known, np.copysign(code, values) * is_sized, _UNKNOWN).astype(np.int64)
