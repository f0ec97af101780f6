"""A virtual patient, and the 30 published ones. Their numbers come from simglucose; see NOTICE."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, NamedTuple

from glucoloop.data.signals import Therapy
from glucoloop.sim.bodies import DEFAULT_MODEL, PHYSIOLOGIES
from glucoloop.sim.physiologies.uva_padova import PMOL_PER_U, Absorption, Body

GROUPS = {"adults": "adult", "adolescents": "adolescent", "children": "child"}

# A patient as a row of published.csv: a name, a group and numbers.
Row = dict[str, Any]


@dataclass(frozen=True)
class Patient:
    name: str
    group: str  # adult, adolescent or child
    age_years: float
    basal_glucose_mgdl: float
    body: Any  # these two are the model's own named tuples
    absorption: Any
    therapy: Therapy[float]
    model: str = DEFAULT_MODEL

    @cached_property
    def steady_state(self) -> Any:
        """Fasting, on the prescribed basal rate."""
        return self.fasting_state(self.basal_glucose_mgdl)

    def fasting_state(self, glucose_mgdl: float) -> Any:
        """On the prescribed basal rate, but at a glucose that it need not hold."""
        settle = PHYSIOLOGIES[self.model].steady_state
        return settle(self.body, self.absorption, self.therapy.basal_u_per_h, glucose_mgdl)


class Draw(NamedTuple):
    """All that decides a sampled patient."""

    group: str
    seed: int
    number: int
    model: str = DEFAULT_MODEL

    @property
    def name(self) -> str:
        model = "" if self.model == DEFAULT_MODEL else f"{self.model}-"
        return f"{model}{self.group}#s{self.seed}-{self.number:06d}"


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
