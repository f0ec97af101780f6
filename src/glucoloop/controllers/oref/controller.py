"""The controller `oref`: its options, and the profile that they make of a prescription."""

import math
import weakref
from datetime import UTC
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from glucoloop.controllers.oref.node import Form, shared_node
from glucoloop.controllers.oref.package import VERSIONS, checked_folder, find_folder
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.settings import Settings

_NUMBERS = ("insulin_on_board_u", "cob_g", "eventual_mgdl", "autosens_ratio")
_MEALS_PER_DAY = 3


class OrefOptions(Settings):
    """The options of `oref`, with oref0's names in brackets.

    The defaults are the package's, and the OpenAPS documentation's rule for `max_iob`. Microboluses
    are the exception: a new user is told to turn them on after some weeks, and a trial's people are
    taken to be past those.

    Attributes:
        microboluses: False doses by temp basals alone (`enableSMB_always`).
        unannounced_meals: Takes an unexplained rise for a meal (`enableUAM`).
        autosens: Scales basal rate and correction factor by the last 8 or 24 hours, from the sixth
            hour on.
        autosens_min: The lowest such ratio.
        autosens_max: The highest.
        target_mgdl: The target (`min_bg`, `max_bg`), within the package's own bounds.
        sensitivity_source: The prescribed correction factor, or 1800 / total daily dose (`sens`).
            For the published adults the latter is twice as high, and so gentler.
        correction_factor_pct: Scales that factor. A lower one gives more insulin.
        basal_pct: Scales the prescribed basal rate (`basalprofile`).
        meal_bolus_pct: The share of carbs / carb ratio that the person gives for an announced meal.
        max_iob_pct: The limit on insulin on board (`max_iob`), as a share of three hours' basal
            plus a third of a day's boluses. With 0 it only withholds insulin.
        max_rate_times_basal: The highest temp basal (`max_basal` and both safety multipliers).
        max_microbolus_basal_min: The largest microbolus, in minutes of basal insulin
            (`maxSMBBasalMinutes`).
        max_unannounced_microbolus_basal_min: The same, once insulin on board exceeds what the carbs
            on board need (`maxUAMSMBBasalMinutes`).
        insulin_duration_h: The length of the rapid-acting curve (`dia`).
        insulin_peak_min: Its peak (`insulinPeakTime`), within the package's own bounds.
        min_carb_impact_mgdl: The least rise in 5 minutes that carbs are taken to cause
            (`min_5m_carbimpact`). It is meant as 24 g/h, but is nearly three times that with the
            published adults' prescriptions.
    """

    microboluses: bool = True
    unannounced_meals: bool = True
    autosens: bool = True
    autosens_min: float = Field(default=0.7, ge=0.1, le=1)
    autosens_max: float = Field(default=1.2, ge=1, le=3)
    target_mgdl: float = Field(default=100.0, ge=80, le=200)
    sensitivity_source: Literal["prescription", "1800-rule"] = "prescription"
    correction_factor_pct: float = Field(default=100.0, ge=10, le=1000)
    basal_pct: float = Field(default=100.0, ge=25, le=400)
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)
    max_iob_pct: float = Field(default=100.0, ge=0, le=1000)
    max_rate_times_basal: float = Field(default=3.0, ge=1, le=20)
    max_microbolus_basal_min: float = Field(default=30.0, ge=5, le=180)
    max_unannounced_microbolus_basal_min: float = Field(default=30.0, ge=5, le=180)
    insulin_duration_h: float = Field(default=6.0, ge=5, le=10)
    insulin_peak_min: float = Field(default=75.0, ge=50, le=120)
    min_carb_impact_mgdl: float = Field(default=8.0, gt=0, le=50)


class Oref:
    """The npm package oref0, with a bolus for each announced meal. It needs `install_oref`.

    `options` are the fields of `OrefOptions`.
    """

    batched = True
    ranges: ClassVar = {
        "target_mgdl": (80.0, 150.0),
        "correction_factor_pct": {"low": 50.0, "high": 500.0, "log": True},
        "basal_pct": (60.0, 160.0),
        "meal_bolus_pct": (25.0, 175.0),
        "max_iob_pct": {"low": 30.0, "high": 400.0, "log": True},
        "max_rate_times_basal": (1.5, 10.0),
        "max_microbolus_basal_min": (10.0, 120.0),
        "max_unannounced_microbolus_basal_min": (10.0, 120.0),
        "insulin_peak_min": (50.0, 120.0),
        "min_carb_impact_mgdl": {"low": 1.0, "high": 20.0, "log": True},
    }
    _form: ClassVar[Form] = "quick"
    _patient_days_per_s = 4  # roughly, for the planner

    def __init__(self, **options: Any) -> None:
        self.options = OrefOptions(**options)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has to be reset: the records are in Node.js."""
        return {name: each for name, each in vars(self).items() if name != "_batch"}

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        options = self.options
        self._meal_u_per_g = options.meal_bolus_pct / 100 / therapy.carb_ratio_g_per_u
        people = [
            {"profile": _profile(each, options), "usesAutosens": options.autosens}
            for each in therapy.split()
        ]
        self._batch = _Batch(self._form, people)

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        seen, is_gap = observation, np.isnan(observation.cgm_mgdl)
        meal_u = seen.carbs_g * self._meal_u_per_g
        columns = seen.cgm_mgdl, seen.carbs_g, meal_u, seen.last_basal_u, seen.last_bolus_u
        signals = np.column_stack(columns).tolist()
        for place in np.flatnonzero(is_gap):
            signals[place][0] = None
        time_ms = 60_000 * math.floor(seen.time.replace(tzinfo=UTC).timestamp() / 60)
        *numbers, reasons = zip(*self._batch.step(time_ms, signals), strict=True)
        rate_u_per_h, bolus_u, *reasoning = np.array(numbers, np.float64)
        diagnostics = {
            **dict(zip(_NUMBERS, reasoning, strict=True)),
            "reason": np.array(reasons, object),
            "fallback": np.where(is_gap, np.array("no_cgm", object), np.array(None)),
        }
        return Dose(basal_u_per_h=rate_u_per_h, bolus_u=bolus_u, diagnostics=diagnostics)

    def _program_versions(self) -> dict[str, str]:
        """For a trial's plan, which is so refused at once if one of them is missing."""
        node = shared_node(self._form)
        checked_folder(find_folder())  # again, for a process that has been running
        return {"node": node.version, **VERSIONS}


class _Batch:
    """The rigs of some people, which Node.js keeps for as long as this lives."""

    def __init__(self, form: Form, people: list[dict[str, Any]]) -> None:
        self._node = shared_node(form)
        self._number = self._node.new_batch(people)
        weakref.finalize(self, self._node.finished.append, self._number)

    def step(self, time_ms: int, signals: list[list[float | None]]) -> Any:
        return self._node.ask(batch=self._number, time=time_ms, signals=signals)["rows"]


def _profile(therapy: Therapy[float], options: OrefOptions) -> dict[str, Any]:
    """In the package's names. What is left out gets the package's default."""
    rate_u_per_h = options.basal_pct / 100 * therapy.basal_u_per_h
    by_rule = options.sensitivity_source == "1800-rule"
    mgdl_per_u = 1800 / therapy.total_daily_u if by_rule else therapy.correction_mgdl_per_u
    mgdl_per_u *= options.correction_factor_pct / 100
    typical_meal_u = max(therapy.total_daily_u - 24 * therapy.basal_u_per_h, 0) / _MEALS_PER_DAY
    return {
        "current_basal": rate_u_per_h,
        "max_daily_basal": rate_u_per_h,
        "basalprofile": [{"i": 0, "minutes": 0, "start": "00:00:00", "rate": rate_u_per_h}],
        "sens": mgdl_per_u,
        "isfProfile": {"sensitivities": [{"offset": 0, "sensitivity": mgdl_per_u}]},
        "carb_ratio": therapy.carb_ratio_g_per_u,
        "min_bg": options.target_mgdl,
        "max_bg": options.target_mgdl,
        # The rule of thumb in the OpenAPS documentation.
        "max_iob": options.max_iob_pct / 100 * (3 * rate_u_per_h + typical_meal_u),
        # The lowest of these three limits holds.
        "max_basal": options.max_rate_times_basal * rate_u_per_h,
        "max_daily_safety_multiplier": options.max_rate_times_basal,
        "current_basal_safety_multiplier": options.max_rate_times_basal,
        "enableSMB_always": options.microboluses,
        "enableUAM": options.unannounced_meals,
        "maxSMBBasalMinutes": options.max_microbolus_basal_min,
        "maxUAMSMBBasalMinutes": options.max_unannounced_microbolus_basal_min,
        "autosens_min": options.autosens_min,
        "autosens_max": options.autosens_max,
        "dia": options.insulin_duration_h,
        "useCustomPeakTime": True,
        "insulinPeakTime": options.insulin_peak_min,
        "min_5m_carbimpact": options.min_carb_impact_mgdl,
    }
