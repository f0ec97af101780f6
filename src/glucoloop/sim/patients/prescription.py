"""Derive a prescription from a patient's physiology, by rules fitted to the 30 published ones."""

from collections.abc import Sequence

import numpy as np

from glucoloop.data.units import STEPS_PER_HOUR
from glucoloop.sim.patients.balance import INFUSION, INSULIN, UPTAKE, resting_uptake
from glucoloop.sim.patients.patient import Row, from_row
from glucoloop.sim.patients.probe import Probe
from glucoloop.sim.physiologies.uva_padova import PMOL_PER_U

PRESCRIPTION = ("carb_ratio_g_per_u", "correction_mgdl_per_u", "total_daily_u")
DAILY_CARBS_G = 200  # each published total is the basal plus the boluses for this much
_FALL_STEPS = 12 * STEPS_PER_HOUR


def prescribed(rows: Sequence[Row]) -> list[Row]:
    """Balanced `rows`, with the parts of the prescription that they leave out."""
    untreated = [from_row(dict.fromkeys(PRESCRIPTION, np.nan) | row) for row in rows]
    nothing, one_unit = np.zeros((2, _FALL_STEPS, len(rows)))
    one_unit[0] = 1.0
    lowest_mgdl = Probe(untreated).response_mgdl(one_unit, nothing).min(axis=0).tolist()
    treated = []
    for given, patient, lowest in zip(rows, untreated, lowest_mgdl, strict=True):
        row = dict(given)
        row.setdefault("carb_ratio_g_per_u", round(1.42 * _cleared_g_per_u(row) ** 0.76, 1))
        fall_mgdl = max(patient.basal_glucose_mgdl - lowest, 0.0)
        row.setdefault("correction_mgdl_per_u", round(1.97 * fall_mgdl**0.7, 1))
        for_meals_u = DAILY_CARBS_G / row["carb_ratio_g_per_u"]
        row.setdefault("total_daily_u", 24 * patient.therapy.basal_u_per_h + for_meals_u)
        treated.append(row)
    return treated


def _cleared_g_per_u(row: Row) -> float:
    """The carbs whose glucose one unit disposes of, in the model linearised at rest."""
    _, tissue = resting_uptake(row)
    half_saturation = row["uptake_half_saturation_mg_per_kg"]
    uptake_slope = row[UPTAKE] * half_saturation / (half_saturation + tissue) ** 2
    # Uptake drains the tissue pool, which in turn lessens the uptake.
    sustained = row["tissue_to_plasma_per_min"] / (row["tissue_to_plasma_per_min"] + uptake_slope)
    saturation = tissue / (half_saturation + tissue)
    effect = (
        row["liver_insulin_effect_mg_l_per_kg_min_pmol"]
        + row["uptake_insulin_effect_mg_l_per_kg_min_pmol"] * saturation * sustained
    )
    cleared_mg = PMOL_PER_U * row[INSULIN] / row[INFUSION] * effect
    return float(cleared_mg / 1000 / row["bioavailability"])
