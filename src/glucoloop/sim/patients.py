"""The 30 virtual patients. Their numbers come from simglucose; see NOTICE."""

import csv
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

from glucoloop.data.signals import Therapy
from glucoloop.errors import InputError, unknown_name
from glucoloop.sim.model import PMOL_PER_U, Absorption, Body, State

GROUPS = {"adults": "adult", "adolescents": "adolescent", "children": "child"}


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
        uptake = production - body.brain_uptake_mg_per_kg_min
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
def published_patients() -> Mapping[str, Patient]:
    lines = files(__package__).joinpath("patients.csv").read_text("utf-8").splitlines()
    return {row["name"]: _from_row(row) for row in csv.DictReader(lines)}


def select_patients(selection: str | Sequence[str]) -> list[Patient]:
    """Resolve a name, a group ("adults", "adolescents", "children", "all"), or a list of them."""
    names = [selection] if isinstance(selection, str) else selection
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f'should be a group such as "adults" or a list of names (got {names!r})')
    chosen = [patient for name in names for patient in _called(name)]
    if not chosen:
        raise InputError("name at least one patient")
    name, count = Counter(patient.name for patient in chosen).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name!r} is chosen {count} times; use replicates to repeat a patient")
    return chosen


def _called(name: str) -> list[Patient]:
    patients = published_patients()
    if name in patients:
        return [patients[name]]
    if name != "all" and name not in GROUPS:
        raise InputError(unknown_name("patient or group", name, [*GROUPS, "all", *patients]))
    return [each for each in patients.values() if name == "all" or each.group == GROUPS[name]]


def _from_row(row: dict[str, str]) -> Patient:
    name, group = row.pop("name"), row.pop("group")
    numbers = {column: float(text) for column, text in row.items()}
    basal_pmol_per_min = numbers["basal_insulin_pmol_per_kg_min"] * numbers["weight_kg"]
    return Patient(
        name=name,
        group=group,
        age_years=numbers["age_years"],
        basal_glucose_mgdl=numbers["basal_glucose_mgdl"],
        body=Body(*(numbers[field] for field in Body._fields)),
        absorption=Absorption(*(numbers[field] for field in Absorption._fields)),
        therapy=Therapy(
            patient=name,
            basal_u_per_h=basal_pmol_per_min / PMOL_PER_U * 60,
            carb_ratio_g_per_u=numbers["carb_ratio_g_per_u"],
            correction_mgdl_per_u=numbers["correction_mgdl_per_u"],
            total_daily_u=numbers["total_daily_u"],
            weight_kg=numbers["weight_kg"],
        ),
    )
