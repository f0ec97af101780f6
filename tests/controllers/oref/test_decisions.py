"""That oref is awake, and that our shortcuts change none of its answers."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from glucoloop import Arm, Observation, Therapy, Trial, run_trial
from glucoloop.controllers import Oref
from glucoloop.sim.patients import select_patients

THERAPY = select_patients("adult#003")[0].therapy
BASAL = THERAPY.basal_u_per_h
RISE = [100] * 6 + list(range(100, 250, 10))
NAN = float("nan")


class Untouched(Oref):
    _form = "plain"


def told(readings_mgdl, meals=None, controller=Oref, delivers=None, hour=12, **options):
    """Its answers to a story. `meals` are grams by step; `delivers` may overrule the doses."""
    oref, rows, last = controller(**options), [], (0.0, 0.0)
    oref.reset(Therapy.stack([THERAPY]))
    for step, cgm_mgdl in enumerate(readings_mgdl):
        time = datetime(2024, 1, 1, hour) + timedelta(minutes=5 * step)
        signals = {"carbs_g": (meals or {}).get(step, 0), "last_basal_u": last[0]}
        dose = oref.step(Observation.batch(time, cgm_mgdl, last_bolus_u=last[1], **signals))
        answer = {"rate": dose.basal_u_per_h, "bolus": dose.bolus_u, **dose.diagnostics}
        rows.append({name: values[0] for name, values in answer.items()})
        last = rows[-1]["rate"] / 12, rows[-1]["bolus"]
        last = delivers(step, *last) if delivers else last
    return pd.DataFrame(rows)


def test_a_meal_gets_its_bolus_and_is_on_board_until_it_is_absorbed():
    answers = told([100] * 110, {40: 60})
    meal_u = 60 / THERAPY.carb_ratio_g_per_u
    assert answers["bolus"][40] == pytest.approx(meal_u)
    assert answers["insulin_on_board_u"].diff()[40] == pytest.approx(meal_u, abs=0.05)
    assert list(answers["cob_g"].iloc[[39, 40, -1]]) == [0, 60, 0]
    assert 0 < answers["cob_g"][46] < 60
    assert "COB: 60" in answers["reason"][40]


def test_an_unannounced_rise_gets_microboluses_within_their_limit():
    answers = told(RISE)
    boluses = answers["bolus"][answers["bolus"] > 0]
    assert len(boluses) >= 5
    assert boluses.max() == pytest.approx(BASAL / 2, abs=0.1)
    assert answers["reason"][boluses.index].str.contains("Microbolusing").all()
    assert answers["eventual_mgdl"].iloc[-1] > 200


def test_without_microboluses_a_rise_gets_the_highest_temp():
    answers = told(RISE, microboluses=False)
    assert not answers["bolus"].any()
    assert answers["rate"].max() == pytest.approx(3 * BASAL, abs=0.05)


def test_a_zero_temp_comes_before_a_low():
    readings = np.array([110] * 6 + list(range(110, 60, -4)))
    answers = told(readings)
    assert answers["rate"][:6].min() > 0
    assert not answers["rate"][readings < 90].any()


def test_autosens_follows_a_wrong_prescription():
    arms = [Arm("oref", name=str(each), prescription_scale=each) for each in (0.7, 1.0, 1.4)]
    trial = Trial(days=1, patients="adult#001", scenario={"meals": []}, arms=arms)
    ratios = run_trial(trial, workers=1).traces().groupby("arm", sort=False)["autosens_ratio"]
    assert (ratios.first() == 1).all()
    too_little, right, too_much = ratios.mean()
    assert too_little > 1.1 > right > 0.9 > too_much


def test_in_a_gap_a_high_temp_ends_and_dosing_then_resumes():
    answers = told([NAN] * 2 + RISE + [NAN] * 300 + [250, 255, 260], microboluses=False)
    gap = answers.iloc[2 + len(RISE) : -3]
    assert list(answers["rate"][:2]) == [BASAL] * 2
    assert answers["rate"][1 + len(RISE)] > 2 * BASAL
    assert np.allclose(gap["rate"][2:], BASAL, atol=0.05)
    assert (gap["fallback"] == "no_cgm").all()
    assert answers["fallback"][-3:].isna().all()
    assert answers["rate"].iloc[-1] > 2 * BASAL


def test_it_counts_the_insulin_that_was_delivered_and_not_what_it_asked_for():
    scheduled = told(RISE, delivers=lambda *_: (BASAL / 12, 0.0))
    suspended = told([100] * 13, delivers=lambda *_: (0.0, 0.0))
    assert scheduled["bolus"].sum() > 3
    assert abs(scheduled["insulin_on_board_u"].iloc[-1]) < 0.3
    assert suspended["insulin_on_board_u"].iloc[-1] == pytest.approx(-0.92 * BASAL, rel=0.2)


def test_pulses_of_a_pump_are_not_taken_for_a_change_of_the_temp():
    wanted_u = [0.0]

    def in_pulses(step, basal_u, bolus_u):
        wanted_u.append(wanted_u[-1] + basal_u)
        return 0.05 * (wanted_u[-1] // 0.05 - wanted_u[-2] // 0.05), bolus_u

    assert told(RISE, delivers=in_pulses).equals(told(RISE))


LONG_HIGH = [150] * 100
SLOW_RISE = np.linspace(100, 125, 110)
MEAL = ([100] * 40 + list(range(100, 200, 4)), {40: 60})


@pytest.mark.parametrize(
    ("option", "less", "more", "story"),
    [
        ("microboluses", False, True, [RISE]),
        ("unannounced_meals", False, True, [RISE]),
        ("autosens", False, True, [SLOW_RISE]),
        ("autosens_max", 1.0, 1.2, [SLOW_RISE]),
        ("autosens_min", 0.7, 1.0, [np.linspace(190, 90, 130)]),
        ("target_mgdl", 130, 100, [LONG_HIGH]),
        ("sensitivity_source", "1800-rule", "prescription", [LONG_HIGH]),
        ("correction_factor_pct", 200, 100, [LONG_HIGH]),
        ("basal_pct", 80, 100, [LONG_HIGH]),
        ("meal_bolus_pct", 100, 200, MEAL),
        ("max_iob_pct", 20, 100, [RISE]),
        ("max_rate_times_basal", 3, 6, [RISE]),
        ("max_microbolus_basal_min", 10, 90, ([100] * 40 + RISE[6:], {40: 100})),
        ("max_unannounced_microbolus_basal_min", 30, 90, [RISE]),
        ("insulin_duration_h", 9, 5, [LONG_HIGH]),
        ("insulin_peak_min", 110, 55, [LONG_HIGH]),
        ("min_carb_impact_mgdl", 30, 2, MEAL),
    ],
)
def test_each_option_moves_the_insulin_the_right_way(option, less, more, story):
    unbolused = {"meal_bolus_pct": 0} if option == "max_microbolus_basal_min" else {}
    totals = (
        told(*story, **{option: each}, **unbolused).eval("rate / 12 + bolus").sum()
        for each in (less, more)
    )
    assert next(totals) < next(totals)


def test_every_answer_equals_the_untouched_packages():
    """Over midnight, with gaps, meals, cut doses and autosens. The benchmark checks whole days."""
    course = {0: 85, 80: 125, 95: 110, 112: 230, 122: 150, 176: 60, 186: 95, 200: 220, 210: 190}
    readings = np.interp(np.arange(210), list(course), list(course.values()))
    readings += np.random.default_rng(1).normal(0, 1, len(readings))
    readings[[0, *range(50, 54), *range(122, 175), 190, 192]] = NAN
    meals = {3: 5, 38: 0.5, 96: 70, 97: 15, 130: 30, 173: 20, 188: 130, 200: 25}
    story = {"hour": 15, "insulin_duration_h": 5.37, "insulin_peak_min": 62.5, "autosens_max": 2}
    story["delivers"] = lambda step, *doses: (0.0, doses[1] / 2) if step % 40 < 4 else doses
    ours, theirs = (told(readings, meals, each, **story) for each in (Oref, Untouched))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert ours["autosens_ratio"].nunique() > 5
    assert ours["cob_g"].nunique() > 20
    assert ours["reason"].str.contains("Microbolusing").sum() > 5
    assert (ours["rate"] == 0).sum() > 10
