"""The plain form against the fixtures of LoopKit/LoopAlgorithm."""

import json
import re
from datetime import UTC, datetime

import pytest
from pytest import approx

from . import plain


@pytest.fixture(scope="module")
def load(real_data):
    def parsed(name):
        text = (real_data / "loop" / name).with_suffix(".json").read_text("utf-8")
        return json.loads(re.sub(r",(\s*[}\]])", r"\1", text))

    return parsed


class Clock:
    """Minutes from the midnight of a fixture's day; from 1970 they would have too few digits."""

    def __init__(self, day):
        self.midnight = datetime.fromisoformat(day[:10]).replace(tzinfo=UTC)

    def __call__(self, text):
        time = datetime.fromisoformat(text).replace(tzinfo=UTC)
        return (time - self.midnight).total_seconds() / 60

    def series(self, rows, time="date", value="amount"):
        return [(self(row[time]), row[value]) for row in rows]

    def doses(self, rows):
        return [
            (self(row["startDate"]), self(row["endDate"]), row["volume"], row["type"] == "basal")
            for row in rows
        ]


def assert_follows(function, expected, error):
    assert [function(time) for time, _ in expected] == approx([v for _, v in expected], abs=error)


def case_of(given):
    clock = Clock(given["glucoseHistory"][-1]["date"])
    readings = clock.series(given["glucoseHistory"], value="value")
    case = plain.Case(
        now=readings[-1][0],
        readings=readings,
        doses=clock.doses(given["doses"]),
        carbs=[
            (clock(e["date"]), e["grams"], e["absorptionTime"] / 60) for e in given["carbEntries"]
        ],
        basal=clock.series(given["basal"], "startDate", "value"),
        sensitivity=clock.series(given["sensitivity"], "startDate", "value"),
        carb_ratio=clock.series(given["carbRatio"], "startDate", "value"),
        mid_absorption=given.get("useMidAbsorptionISF", False),
    )
    if "target" in given:
        (target,) = given["target"]
        case.now, case.suspend = clock(given["predictionStart"]), given["suspendThreshold"]
        case.range = target["lowerBound"], target["upperBound"]
        case.max_basal, case.max_bolus = given["maxBasalRate"], given["maxBolus"]
    return case, clock


def test_insulin_on_board(load):
    given = load("cases")["insulin"][0]
    clock = Clock(given["at"])
    pulses = plain.impulses([(clock(given["at"]),) * 2 + (given["bolus_u"], False)], [])
    expected = clock.series(load(given["expected"]), "startDate", "value")
    assert_follows(lambda time: plain.insulin_on_board(pulses, time), expected, 1e-8)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_insulin_effect(load, number):
    given = load("cases")["insulin"][number]
    expected = load(given["expected"])
    clock = Clock(expected[0]["date"])
    if "doses" in given:
        doses, rates = clock.doses(load(given["doses"])), given["scheduled_u_per_h_from"]
        basal = [(60 * int(time[:2]) + int(time[3:]), rate) for time, rate in rates.items()]
    else:
        start, units = clock(given["at"]), given.get("bolus_u") or given["delivered_u"]
        doses = [(start, start + given.get("minutes", 0), units, "minutes" in given)]
        basal = [(0, given.get("scheduled_u_per_h"))]
    effect = plain.insulin_effect(plain.impulses(doses, basal), [(0, given["isf"])])
    assert_follows(effect, clock.series(expected), 1e-8)


@pytest.mark.parametrize("name", ["falling_glucose", "falling_glucose_almost_duplicates"])
def test_counteraction(load, name):
    clock = Clock("2015-10-25")
    insulin = dict(clock.series(load("counteraction_effect_falling_glucose_insulin")))
    readings = clock.series(load(f"counteraction_effect_{name}_input"))
    assert plain.counteraction(readings, insulin.get) == [
        approx((clock(row["startDate"]), clock(row["endDate"]), row["value"]), abs=1e-8)
        for row in load(f"counteraction_effect_{name}_output")
    ]


@pytest.mark.parametrize("number", range(4))
def test_carbs_on_board(load, number):
    clock, given = Clock("2015-10-15"), load("cases")["carbs"]["cases"][number]
    row = load("carb_entry_input")[given["entry_index"]]
    entry = plain.CarbEntry(
        *(clock(row["start_at"]), row["amount"], row["absorption_time"]),
        *(given["isf"] / given["carb_ratio"], given["sharing_delay_min"]),
    )
    moves = [(clock(e["start_at"]), clock(e["end_at"]), e["velocity"]) for e in load(given["ice"])]
    entries = plain.observe_carbs([entry], moves)
    expected = clock.series(load(given["expected"]))
    assert_follows(lambda time: plain.carbs_on_board(entries, time), expected, 1e-8)


@pytest.mark.parametrize(
    "name",
    [
        *(f"{each}_glucose" for each in ("bouncing", "falling", "rising", "stable")),
        "rising_glucose_double_entries",
    ],
)
def test_momentum(load, name):
    clock = Clock("2015-10-25")
    expected = load(f"momentum_effect_{name.removesuffix('_double_entries')}_output")
    found = plain.momentum(clock.series(load(f"momentum_effect_{name}_input")), duration=30)
    assert found == approx(dict(clock.series(expected)), abs=1e-6)


@pytest.mark.parametrize("name", ["duplicate", "incomplete", "display_only", "mixed_provenance"])
def test_no_momentum(load, name):
    rows = load(f"momentum_effect_{name}_glucose_input")
    sources = {(row.get("provenance_identifier"), row.get("display_only")) for row in rows}
    assert not plain.momentum(Clock("2015-10-25").series(rows), is_one_sensor=len(sources) == 1)


def test_a_whole_forecast_from_a_live_capture(load):
    case, clock = case_of(load("live_capture_input"))
    expected = clock.series(load("live_capture_predicted_glucose"), "startDate", "quantity")
    assert dict(plain.forecast(case)[0]) == approx(dict(expected), abs=1e-8)


def test_a_meal_bolus_across_changes_of_sensitivity(load):
    found = plain.decide(case_of(load("carbs_with_isf_change_scenario"))[0])
    expected_u = load("carbs_with_isf_change_recommendation")["manual"]["amount"]
    assert found["manual_u"] == approx(expected_u, abs=1e-7)


@pytest.mark.parametrize("number", range(2))
def test_meal_boluses(load, number):
    given = load("cases")["meal_bolus"][number]
    found = plain.decide(case_of(load(given.pop("input")))[0])
    assert {name: found[name] for name in given} == approx(given, abs=0.01)


def test_suspend(load):
    found = plain.decide(case_of(load("suspend_scenario"))[0])
    expected = load("suspend_recommendation")["automatic"]
    assert found["auto_u_per_h"] == expected["basalAdjustment"]["unitsPerHour"]
    assert found["auto_bolus_u"] == expected["bolusUnits"]


def settings_of(given):
    limits = {name: given[name] for name in ("suspend", "range", "max_basal", "max_bolus")}
    return limits | {"basal": [(0, given["basal"])], "sensitivity": [(0, given["isf"])]}


@pytest.mark.parametrize("number", range(11))
def test_doses_for_a_given_forecast(load, number):
    shared = load("cases")["dosing"]
    given = shared["cases"][number]
    points = list(zip(given["forecast_min"], given["forecast_mgdl"], strict=True))
    found = plain.recommend(plain.Case(**settings_of(shared)), points, shared["iob"])
    for name in ("temp_u_per_h", "auto_bolus_u", "manual_u"):
        assert found[name] == approx(given[name], abs=shared["tolerance"])


@pytest.mark.parametrize("number", range(6))
def test_whole_decisions(load, number):
    shared = load("cases")["whole"]
    given = shared["defaults"] | shared["cases"][number]
    now = Clock(given["now"])(given["now"])
    doses = [(now + time, now + time, units, False) for time, units in given.get("bolus", [])]
    if "zero_basal" in given:
        doses.append((*(now + time for time in given["zero_basal"]), 0, True))
    case = plain.Case(
        now=now,
        readings=[(now + time, mgdl) for time, mgdl in given["glucose"]],
        doses=doses,
        carbs=[(now + time, *rest) for time, *rest in given.get("carbs", [])],
        carb_ratio=[(0, given["carb_ratio"])],
        **settings_of(given),
    )
    found = plain.decide(case)
    assert found.keys() & given.keys()
    for name in found.keys() & given.keys():
        error = shared["tolerance_mgdl" if name == "eventual_mgdl" else "tolerance_u"]
        assert found[name] == approx(given[name], abs=error)
