"""A virtual patient, and the 30 published ones. Their numbers come from simglucose; see NOTICE."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

from glucoloop.data.signals import Therapy
from glucoloop.sim.model import PMOL_PER_U, Absorption, Body, State

GROUPS = {"adults": "adult", "adolescents": "adolescent", "children": "child"}

# A patient as a row of published.csv: a name, a group and numbers.
Row = dict[str, Any]


@dataclass(frozen=True)
class Patient:
    name: str
    group: str  # adult, adolescent or child
    age_years: float
    basal_glucose_mgdl: float
    body: Body
    absorption: Absorption
    therapy: Therapy[float]

    @cached_property
    def steady_state(self) -> State:
        """Fasting, on the prescribed basal rate."""
        body, absorption = self.body, self.absorption
        insulin = body.basal_insulin_pmol_per_l
        plasma_glucose = self.basal_glucose_mgdl * body.glucose_volume_dl_per_kg
        production = (
            body.production_at_zero_mg_per_kg_min
            - body.liver_glucose_effect_per_min * plasma_glucose
            - body.liver_insulin_effect_mg_l_per_kg_min_pmol * insulin
        )
        excess = max(plasma_glucose - body.renal_threshold_mg_per_kg, 0.0)
        uptake = production - body.brain_uptake_mg_per_kg_min
        uptake -= body.renal_clearance_per_min * excess
        from_tissue = body.plasma_to_tissue_per_min * plasma_glucose - uptake
        plasma_insulin = insulin * body.insulin_volume_l_per_kg
        leaving_liver = body.liver_to_plasma_per_min + body.liver_degradation_per_min
        infusion = self.therapy.basal_u_per_h / 60 * PMOL_PER_U / body.weight_kg
        nonmonomeric = infusion / (
            absorption.dissociation_per_min + absorption.nonmonomeric_absorption_per_min
        )
        dissociated = absorption.dissociation_per_min * nonmonomeric
        return State(
            stomach_solid_mg=0.0,
            stomach_liquid_mg=0.0,
            gut_mg=0.0,
            plasma_glucose_mg_per_kg=plasma_glucose,
            tissue_glucose_mg_per_kg=from_tissue / body.tissue_to_plasma_per_min,
            plasma_insulin_pmol_per_kg=plasma_insulin,
            insulin_action_pmol_per_l=0.0,
            liver_signal_first_pmol_per_l=insulin,
            liver_signal_pmol_per_l=insulin,
            liver_insulin_pmol_per_kg=body.plasma_to_liver_per_min * plasma_insulin / leaving_liver,
            nonmonomeric_insulin_pmol_per_kg=nonmonomeric,
            monomeric_insulin_pmol_per_kg=dissociated / absorption.monomeric_absorption_per_min,
            interstitial_glucose_mg_per_kg=plasma_glucose,
        )


@cache
def published_rows() -> Mapping[str, Row]:
    lines = files(__package__).joinpath("published.csv").read_text("utf-8").splitlines()
    return {
        row["name"]: {
            key: text if key in ("name", "group") else float(text) for key, text in row.items()
        }
        for row in csv.DictReader(lines)
    }


@cache
def published_patients() -> Mapping[str, Patient]:
    return {name: from_row(row) for name, row in published_rows().items()}


def from_row(row: Row) -> Patient:
    basal_pmol_per_min = row["basal_insulin_pmol_per_kg_min"] * row["weight_kg"]
    return Patient(
        name=row["name"],
        group=row["group"],
        age_years=row["age_years"],
        basal_glucose_mgdl=row["basal_glucose_mgdl"],
        body=Body(*(row[field] for field in Body._fields)),
        absorption=Absorption(*(row[field] for field in Absorption._fields)),
        therapy=Therapy(
            patient=row["name"],
            basal_u_per_h=basal_pmol_per_min / PMOL_PER_U * 60,
            carb_ratio_g_per_u=row["carb_ratio_g_per_u"],
            correction_mgdl_per_u=row["correction_mgdl_per_u"],
            total_daily_u=row["total_daily_u"],
            weight_kg=row["weight_kg"],
        ),
    )
