"""Adults of the Hovorka model: independent log-normals, and a prescription found by probing."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.scenarios.routine import REFERENCE_WEIGHT_KG
from glucoloop.scenarios.streams import trait_generator
from glucoloop.sim.patients.patient import Draw, Patient
from glucoloop.sim.patients.prescription import DAILY_CARBS_G
from glucoloop.sim.patients.probe import Probe
from glucoloop.sim.physiologies.hovorka import Absorption, Body, basal_u_per_h

# Each parameter's median and log-SD. The medians are the means of Wilinska 2010 and the spreads
# those of McGill's simulator, both second-hand, except where marked.
PARAMETERS = {
    "weight_kg": (78.0, 0.18),  # ours
    "glucose_volume_l_per_kg": (0.16, 0.05),
    "production_at_zero_mmol_per_kg_min": (0.0169, 0.2),
    "brain_uptake_mmol_per_kg_min": (0.0111, 0.1),
    "tissue_to_plasma_per_min": (0.06, 0.4),
    "transport_onset_per_min": (0.0034, 0.4),
    "disposal_onset_per_min": (0.056, 0.4),
    "suppression_onset_per_min": (0.024, 0.4),
    "transport_sensitivity_l_per_mu_min": (18.41e-4, 0.4),
    "disposal_sensitivity_l_per_mu_min": (5.05e-4, 0.4),
    "liver_sensitivity_l_per_mu": (0.019, 0.4),
    "insulin_volume_l_per_kg": (0.12, 0.05),
    "insulin_elimination_per_min": (0.14, 0.2),
    # Hovorka 2004. With the later 0.01, glucose stays under 220 mg/dL with no insulin at all.
    "renal_clearance_per_min": (0.003, 0.2),
    "renal_threshold_mmol_per_l": (9.0, 0.0),
    "interstitial_per_min": (1 / 10.7, 0.0),
    "gut_absorption_per_min": (1 / 40, 0.2),
    "bioavailability": (0.8, 0.0),
    "insulin_absorption_per_min": (0.018, 0.2),
}
_MOST_SD = 2.5
_AGE_YEARS = (20, 70)
_BASAL_GLUCOSE_MGDL = (110.0, 130.0)
_MOST_BRAIN_SHARE = 0.8  # of the liver's production, or the person would hardly need insulin
_BASAL_U_PER_H = (0.3, 2.2)
_CARB_RATIO_G_PER_U = (3.0, 25.0)

_TEST_MEAL_G, _TEST_HIGH_MGDL = 60.0, 100.0  # for 70 kg; above basal glucose
_UNDERSHOOT_MGDL = 25.0  # below basal glucose, so to about 95 mg/dL
_TEST_STEPS = 8 * STEPS_PER_HOUR
_TEST_DOSES_U = (0.25, 64.0)
_HALVINGS = 10


def candidates(draws: Sequence[Draw], attempt: int) -> dict[Draw, Patient]:
    untreated = {draw: each for draw in draws if _needs_insulin(each := _candidate(draw, attempt))}
    treated = zip(untreated, prescribed(list(untreated.values())), strict=True)
    low, high = _CARB_RATIO_G_PER_U
    return {d: each for d, each in treated if low <= each.therapy.carb_ratio_g_per_u <= high}


def prescribed(patients: Sequence[Patient]) -> list[Patient]:
    """`patients`, who have a basal rate, with the rest of their prescription."""
    weight_kg = np.array([each.body.weight_kg for each in patients])
    meal_g = _TEST_MEAL_G * weight_kg / REFERENCE_WEIGHT_KG
    ratios = meal_g / _largest_dose_u(patients, meal_g, 0.0)
    factors = _TEST_HIGH_MGDL / _largest_dose_u(patients, 0 * meal_g, _TEST_HIGH_MGDL)
    treated = []
    for patient, ratio, factor in zip(patients, ratios.tolist(), factors.tolist(), strict=True):
        therapy = replace(
            patient.therapy,
            carb_ratio_g_per_u=round(ratio, 1),
            correction_mgdl_per_u=round(factor, 1),
            total_daily_u=24 * patient.therapy.basal_u_per_h + DAILY_CARBS_G / round(ratio, 1),
        )
        treated.append(replace(patient, therapy=therapy))
    return treated


def _largest_dose_u(
    patients: Sequence[Patient], meal_g: FloatArray, excess_mgdl: float
) -> FloatArray:
    """The bolus for a meal or a high after which glucose just undershoots, by bisection."""
    probe = Probe(patients, excess_mgdl)
    floor_mgdl = np.array([each.basal_glucose_mgdl for each in patients]) - _UNDERSHOOT_MGDL
    bolus_u, carbs_g = np.zeros((2, _TEST_STEPS, len(patients)))
    carbs_g[0] = meal_g
    safe_u, too_much_u = (np.full(len(patients), dose) for dose in _TEST_DOSES_U)
    for _ in range(_HALVINGS):
        bolus_u[0] = np.sqrt(safe_u * too_much_u)
        is_safe = probe.response_mgdl(bolus_u, carbs_g).min(axis=0) >= floor_mgdl
        safe_u = np.where(is_safe, bolus_u[0], safe_u)
        too_much_u = np.where(is_safe, too_much_u, bolus_u[0])
    return safe_u


def _candidate(draw: Draw, attempt: int) -> Patient:
    rng = trait_generator(draw.name, f"physiology {attempt}")
    deviations = np.clip(rng.standard_normal(len(PARAMETERS)), -_MOST_SD, _MOST_SD).tolist()
    values = {
        key: median * math.exp(log_sd * deviation)
        for (key, (median, log_sd)), deviation in zip(PARAMETERS.items(), deviations, strict=True)
    }
    body = Body(*(values[key] for key in Body._fields))
    glucose_mgdl = rng.uniform(*_BASAL_GLUCOSE_MGDL)
    return Patient(
        name=draw.name,
        group=draw.group,
        age_years=float(round(rng.uniform(*_AGE_YEARS))),
        basal_glucose_mgdl=glucose_mgdl,
        body=body,
        absorption=Absorption(*(values[key] for key in Absorption._fields)),
        therapy=Therapy(
            patient=draw.name,
            basal_u_per_h=basal_u_per_h(body, glucose_mgdl),
            carb_ratio_g_per_u=math.nan,
            correction_mgdl_per_u=math.nan,
            total_daily_u=math.nan,
            weight_kg=body.weight_kg,
        ),
        model=draw.model,
    )


def _needs_insulin(patient: Patient) -> bool:
    body, (low, high) = patient.body, _BASAL_U_PER_H
    brain_share = body.brain_uptake_mmol_per_kg_min / body.production_at_zero_mmol_per_kg_min
    return bool(brain_share <= _MOST_BRAIN_SHARE and low <= patient.therapy.basal_u_per_h <= high)
