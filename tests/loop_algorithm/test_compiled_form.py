"""The controller, which keeps its state from step to step, against the plain form."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from glucoloop import Observation, Therapy
from glucoloop.controllers.loop import Loop

from . import plain

STEPS = 170  # so that readings and carbs grow older than the 10 hours that are kept
PEAKS_MIN = {"rapid-acting-adult": 75, "rapid-acting-child": 65, "fiasp": 55}
THERAPY = Therapy(
    patient="someone",
    basal_u_per_h=1.0,
    carb_ratio_g_per_u=10.0,
    correction_mgdl_per_u=40.0,
    total_daily_u=45.0,
    weight_kg=70.0,
)


def unruly_day(seed):
    """Readings with jumps and gaps of every length, and meals that overlap."""
    rng = np.random.default_rng(seed)
    slope = np.convolve(rng.normal(0, 1.3, STEPS), np.ones(8), "same")
    cgm_mgdl = 60 + np.abs((np.cumsum(slope + 45 * (rng.random(STEPS) < 0.015)) % 400) - 200)
    for start in rng.integers(0, STEPS, 6):
        cgm_mgdl[start : start + rng.choice([1, 1, 2, 3, 5, 14])] = np.nan
    carbs_g = np.zeros(STEPS)
    meals = rng.integers(0, STEPS, [8, 2, 14][seed % 3])
    carbs_g[meals] = rng.choice([1, 15, 40, 90], len(meals))
    return cgm_mgdl, carbs_g


def plain_decision(options, cgm_mgdl, carbs_g, doses):
    now = 5 * (len(cgm_mgdl) - 1)
    kept = range(max(0, len(cgm_mgdl) - 121), len(cgm_mgdl))
    case = plain.Case(
        now=now,
        readings=[(5 * i, cgm_mgdl[i]) for i in kept if cgm_mgdl[i] > 0],
        doses=doses,
        carbs=[(5 * i, carbs_g[i], options.absorption_time_min) for i in kept if carbs_g[i]],
        basal=[(0, 1)],
        sensitivity=[(0, 40)],
        carb_ratio=[(0, 10)],
        peak=PEAKS_MIN[options.insulin_model],
        integral=options.integral_correction,
        max_basal=4,
        max_bolus=options.max_bolus_carbs_g / 10,
    )
    if not case.readings or now - case.readings[-1][0] >= 15:
        return None
    meal_u = plain.decide(case)["manual_u"] if carbs_g[-1] else 0
    case.doses = [*doses, (now, now, meal_u, False)]
    found = plain.decide(case)
    if options.strategy == "temp-basal":
        return found | {"basal_u_per_h": found["temp_u_per_h"], "bolus_u": meal_u}
    return found | {
        "basal_u_per_h": found["auto_u_per_h"],
        "bolus_u": meal_u + found["auto_bolus_u"],
    }


def compare(seed, every=5, **options):
    """At `every` few steps, for the plain form is slow, and at each meal and edge of a gap."""
    cgm_mgdl, carbs_g = unruly_day(seed)
    controller, doses, last, reasons = Loop(**options), [], {}, set()
    controller.reset(Therapy.stack([THERAPY]))
    for step in range(STEPS):
        time = datetime(2024, 1, 1) + timedelta(minutes=5 * step)
        dose = controller.step(
            Observation.batch(time, cgm_mgdl[step], carbs_g=carbs_g[step], **last)
        )
        found = {"basal_u_per_h": dose.basal_u_per_h, "bolus_u": dose.bolus_u, **dose.diagnostics}
        found = {name: values[0] for name, values in found.items() if name != "fallback"}
        past = cgm_mgdl[: step + 1], carbs_g[: step + 1], doses
        if step % every == 0 or carbs_g[step] or np.isnan(past[0][-2:]).any():
            if expected := plain_decision(controller.options, *past):
                assert found == pytest.approx({n: expected[n] for n in found}, abs=1e-7), step
            else:
                assert found["reason"] == "no_cgm"
            reasons.add(found["reason"])
        last = {"last_basal_u": found["basal_u_per_h"] / 12, "last_bolus_u": found["bolus_u"]}
        doses.append((5 * step, 5 * step + 5, sum(last.values()), True))
    return reasons


def test_the_decisions_are_those_of_the_plain_form():
    bolusing = {"strategy": "automatic-bolus"}
    reasons = compare(0) | compare(1, integral_correction=True, max_bolus_carbs_g=15)
    reasons |= compare(2, **bolusing, insulin_model="fiasp", absorption_time_min=47)
    reasons |= compare(3, **bolusing, integral_correction=True, absorption_time_min=480)
    reasons |= compare(4, **bolusing, insulin_model="rapid-acting-child", max_bolus_carbs_g=10)
    reasons |= compare(5, integral_correction=True, absorption_time_min=120)
    assert reasons == {"in_range", "above_range", "hold", "below_range", "suspend", "no_cgm"}
