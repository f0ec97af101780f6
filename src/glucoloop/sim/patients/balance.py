"""Solve the parameters that follow from a patient's being at rest, and refuse impossible ones."""

import math
from functools import cache

from glucoloop.settings import SettingError
from glucoloop.sim.patients.patient import Row, published_rows

INFUSION, INSULIN = "basal_insulin_pmol_per_kg_min", "basal_insulin_pmol_per_l"
PRODUCTION = "basal_production_mg_per_kg_min"  # EGPb, which a row may give in place of kp1
PRODUCTION_AT_ZERO, UPTAKE = "production_at_zero_mg_per_kg_min", "basal_uptake_mg_per_kg_min"
_TOLERANCE = 0.002  # of a value that is given although it follows from the others

_TIMES_BEYOND_PUBLISHED = 5
_FASTEST_PER_MIN = 0.8  # faster exchange would upset the one-minute integrator
_OWN_LIMITS = {
    "age_years": (1, 110),
    "weight_kg": (8, 300),
    "basal_glucose_mgdl": (70, 250),
    "carb_ratio_g_per_u": (1, 150),
    "correction_mgdl_per_u": (1, 500),
    "gut_absorption_per_min": (0.004, 2),
    "slowing_share": (0.1, 0.999),
    "recovery_share": (0.001, 0.9),
    "bioavailability": (0.1, 1),
    "renal_clearance_per_min": (0, 0.01),
    "nonmonomeric_absorption_per_min": (0, 0.05),
    PRODUCTION: (0.5, 15),
}


@cache
def published_ranges() -> dict[str, tuple[float, float]]:
    rows = list(published_rows().values())
    columns = {key: [row[key] for row in rows] for key in rows[0] if key not in ("name", "group")}
    return {key: (min(values), max(values)) for key, values in columns.items()}


@cache
def limits() -> dict[str, tuple[float, float]]:
    """What each number of a row may be."""
    widened = {}
    for key, (low, high) in published_ranges().items():
        most = _FASTEST_PER_MIN if key.endswith("_per_min") else math.inf
        widened[key] = (low / _TIMES_BEYOND_PUBLISHED, min(high * _TIMES_BEYOND_PUBLISHED, most))
    return widened | _OWN_LIMITS


def check_limits(row: Row) -> None:
    for key, (low, high) in limits().items():
        if key in row and not low <= row[key] <= high:
            raise SettingError(f"should be from {low:.3g} to {high:.3g} (got {row[key]:g})", [key])


def basal_production(row: Row) -> float:
    return float(row[PRODUCTION_AT_ZERO] - _suppression(row))


def balanced(given: Row) -> Row:
    """`given`, with what it leaves out solved so that fasting on the basal rate changes nothing.

    It needs one of INFUSION and INSULIN, and one of PRODUCTION and PRODUCTION_AT_ZERO.
    """
    row = dict(given)
    for lower, upper in (
        ("slowest_emptying_per_min", "fastest_emptying_per_min"),
        ("recovery_share", "slowing_share"),
    ):
        if row[lower] > row[upper]:
            raise SettingError(f"should not be above {upper} (got {row[lower]:g})", [lower])

    degradation = row["liver_degradation_per_min"]
    kept_by_liver = degradation / (degradation + row["liver_to_plasma_per_min"])
    removal = row["plasma_degradation_per_min"] + kept_by_liver * row["plasma_to_liver_per_min"]
    clearance_l_per_kg_min = removal * row["insulin_volume_l_per_kg"]
    if INFUSION in row:
        _set_solved(row, INSULIN, row[INFUSION] / clearance_l_per_kg_min)
    else:
        _set_solved(row, INFUSION, row[INSULIN] * clearance_l_per_kg_min)

    if PRODUCTION in row:
        _set_solved(row, PRODUCTION_AT_ZERO, row.pop(PRODUCTION) + _suppression(row))
    uptake, tissue = resting_uptake(row)
    if uptake <= 0 or tissue <= 0:
        problem = "less than the brain uses" if uptake <= 0 else "more than the tissues can take"
        raise SettingError(
            f"at basal glucose the liver would make {basal_production(row):.2f} mg/kg/min, "
            f"{problem}; change it or give {PRODUCTION} instead",
            [PRODUCTION_AT_ZERO],
        )
    _set_solved(row, UPTAKE, uptake * (row["uptake_half_saturation_mg_per_kg"] + tissue) / tissue)
    return row


def resting_uptake(row: Row) -> tuple[float, float]:
    """The tissues' uptake in mg/kg/min, and their glucose in mg/kg."""
    plasma = row["basal_glucose_mgdl"] * row["glucose_volume_dl_per_kg"]
    excretion = row["renal_clearance_per_min"] * max(plasma - row["renal_threshold_mg_per_kg"], 0)
    uptake = basal_production(row) - row["brain_uptake_mg_per_kg_min"] - excretion
    from_tissue = row["plasma_to_tissue_per_min"] * plasma - uptake
    return uptake, from_tissue / row["tissue_to_plasma_per_min"]


def _suppression(row: Row) -> float:
    plasma = row["basal_glucose_mgdl"] * row["glucose_volume_dl_per_kg"]
    by_insulin = row["liver_insulin_effect_mg_l_per_kg_min_pmol"] * row[INSULIN]
    return float(row["liver_glucose_effect_per_min"] * plasma + by_insulin)


def _set_solved(row: Row, key: str, solved: float) -> None:
    low, high = limits()[key]
    if key in row and not math.isclose(row[key], solved, rel_tol=_TOLERANCE):
        raise SettingError(
            f"has to be {solved:.5g} for the patient to rest at basal glucose (got {row[key]:g}); "
            "leave it out to have it solved",
            [key],
        )
    if not low <= solved <= high:
        problem = f"the other parameters make it {solved:.3g}, outside {low:.3g} to {high:.3g}"
        raise SettingError(problem, [key])
    row.setdefault(key, solved)
