"""Complete a user's description of a patient, or say which value is impossible."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

from glucoloop.errors import InputError, unknown_name
from glucoloop.settings import SettingError
from glucoloop.sim.patients import balance
from glucoloop.sim.patients.balance import INFUSION, INSULIN, PRODUCTION, PRODUCTION_AT_ZERO, UPTAKE
from glucoloop.sim.patients.patient import GROUPS, Row, published_rows
from glucoloop.sim.patients.prescription import PRESCRIPTION, prescribed

TEXT_KEYS = ("name", "like", "group")
_MAX_NAME_LENGTH = 200
_USUAL_AGE_YEARS = {"adult": 45.0, "adolescent": 16.0, "child": 9.0}
_ADOLESCENT_FROM_YEARS, _ADULT_FROM_YEARS = 13, 20
_OPTIONAL = (*PRESCRIPTION, "age_years", UPTAKE)
_STANDS_IN_FOR = {INSULIN: INFUSION, INFUSION: INSULIN, PRODUCTION_AT_ZERO: PRODUCTION}


def complete_rows(descriptions: Sequence[Mapping[str, Any]]) -> list[Row]:
    rows = []
    for number, description in enumerate(descriptions, 1):
        with _errors_of(description.get("name", number)):
            rows.append(_complete(description))
    for row in (rows := prescribed(rows)):
        with _errors_of(row["name"]):
            balance.check_limits(row)  # of what was derived
    return rows


@contextmanager
def _errors_of(patient: object) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise InputError(f"patient {patient!r:.60}: {error}") from None


def _complete(description: Mapping[str, Any]) -> Row:
    row = {key: _checked(key, value) for key, value in description.items()}
    if "name" not in row:
        raise SettingError("this key is required", ["name"])
    balance.check_limits(row)
    if "age_years" in row:
        older = sum(row["age_years"] >= age for age in (_ADOLESCENT_FROM_YEARS, _ADULT_FROM_YEARS))
        row.setdefault("group", ("child", "adolescent", "adult")[older])
    if "like" in row:
        row = _inherited(published_rows()[row.pop("like")], row) | row
    row.setdefault("age_years", _USUAL_AGE_YEARS[row.setdefault("group", "adult")])
    for key in balance.published_ranges():
        if key not in row and key not in _OPTIONAL and _STANDS_IN_FOR.get(key) not in row:
            cure = 'give it, or take what is missing from a patient, as in like = "adult#001"'
            raise SettingError(f"this key is required; {cure}", [key])
    return balance.balanced(row)


def _inherited(relative: Row, own: Row) -> Row:
    """What `own` takes from `relative`: nothing that its own changes would make untrue."""
    if own.keys() <= {*TEXT_KEYS, *PRESCRIPTION, "age_years"}:
        stale = ["total_daily_u"] if "carb_ratio_g_per_u" in own else []
        return {key: value for key, value in relative.items() if key not in stale}
    stale = [*PRESCRIPTION, INFUSION, PRODUCTION_AT_ZERO, UPTAKE, *[INSULIN] * (INFUSION in own)]
    row = {key: value for key, value in relative.items() if key not in stale}
    if PRODUCTION_AT_ZERO not in own:
        row[PRODUCTION] = balance.basal_production(relative)
    return row


def _checked(key: str, value: Any) -> Any:
    if key == "name":
        if not isinstance(value, str) or not value.strip() or min(value) < " ":
            raise SettingError("should be one line of visible text", [key])
        if len(value) > _MAX_NAME_LENGTH:
            raise SettingError(f"should have at most {_MAX_NAME_LENGTH} characters", [key])
    elif key in TEXT_KEYS:
        choices = list(published_rows() if key == "like" else GROUPS.values())
        if value not in choices:
            raise SettingError(unknown_name("value", value, choices), [key])
    elif key not in balance.limits():
        raise SettingError(unknown_name("key", key, [*TEXT_KEYS, *balance.limits()]))
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise SettingError(f"should be a number (got {value!r:.60})", [key])
    else:
        return float(str(value))  # float() itself overflows on a huge whole number
    return value
