"""What the user tells an import where the files cannot."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from functools import cache

from glucoloop.errors import InputError, unknown_name

MGDL, MMOL = "mg/dL", "mmol/L"
DAY_FIRST, MONTH_FIRST = "day-first", "month-first"


@dataclass(frozen=True, kw_only=True)
class Options:
    time_column: str | None = None
    glucose_column: str | None = None
    patient_column: str | None = None
    unit: str | None = None
    day_order: str | None = None
    time_zone: str | None = None
    encoding: str | None = None
    patient: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and unit_in(self.unit) is None:
            raise InputError(unknown_name("unit", self.unit, (MGDL, MMOL)))
        if self.day_order not in (None, DAY_FIRST, MONTH_FIRST):
            raise InputError(unknown_name("day order", self.day_order, (DAY_FIRST, MONTH_FIRST)))
        if self.time_zone is not None and find_zone(self.time_zone) is None:
            raise InputError(unknown_name("time zone", self.time_zone, _zone_names().values()))


@dataclass(frozen=True)
class ZoneHistory:
    """A clock that is in each of `zones` from a moment on, and in the first one before that."""

    from_utc_s: tuple[float, ...]
    zones: tuple[tzinfo, ...]

    def __str__(self) -> str:
        return ", then ".join(map(str, self.zones))


Zone = tzinfo | ZoneHistory


def unit_in(text: str) -> str | None:
    """The glucose unit that a heading or a cell names."""
    if re.search(r"mg[\W_]*(per)?[\W_]*dl|мг[\W_]*дл", text, re.IGNORECASE):
        return MGDL
    return MMOL if re.search("mmol|ммоль", text, re.IGNORECASE) else None


def find_zone(name: str) -> tzinfo | None:
    """The zone of a name such as Europe/Paris, in any letter case, or of an offset like +01:00."""
    if offset := re.fullmatch(r"(?:utc|gmt)?([+-])(0?\d|1[0-4]):?(00|30|45)?", name.lower()):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    known = _zone_names().get(name.strip().lower())
    return zoneinfo.ZoneInfo(known) if known else None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in sorted(zoneinfo.available_timezones())}
