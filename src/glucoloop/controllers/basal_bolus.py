"""Open-loop therapy: the prescribed basal rate, and a bolus for each announced meal."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.settings import Settings


class BasalBolusOptions(Settings):
    """The options of `basal-bolus`.

    Attributes:
        basal_pct: The basal rate, as a share of the prescribed one.
        carb_ratio_pct: Scales the grams that a unit covers. A lower ratio gives more insulin.
        correction_factor_pct: Scales the mg/dL that a unit corrects. A lower factor gives more
            insulin.
        correct_at_meals: False leaves the correction out.
        correct_above_mgdl: The reading above which a meal's bolus includes a correction.
        correct_to_mgdl: The correction's target. A reading below it gets no correction.
    """

    basal_pct: float = Field(default=100.0, ge=0, le=400)
    carb_ratio_pct: float = Field(default=100.0, ge=10, le=1000)
    correction_factor_pct: float = Field(default=100.0, ge=10, le=1000)
    correct_at_meals: bool = True
    correct_above_mgdl: float = Field(default=150.0, ge=70, le=400)
    correct_to_mgdl: float = Field(default=140.0, ge=70, le=400)


class BasalBolus:
    """Bolus = carbs / carb ratio; at a meal above 150 mg/dL, plus a correction to 140.

    `options` are the fields of `BasalBolusOptions`.
    """

    batched = True
    ranges: ClassVar = {
        "basal_pct": (50.0, 250.0),
        "carb_ratio_pct": {"low": 40.0, "high": 250.0, "log": True},
        "correction_factor_pct": {"low": 25.0, "high": 1000.0, "log": True},
        "correct_above_mgdl": (80.0, 250.0),
        "correct_to_mgdl": (80.0, 180.0),
    }

    def __init__(self, **options: Any) -> None:
        self.options = BasalBolusOptions(**options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        options = self.options
        self._basal_u_per_h = options.basal_pct / 100 * therapy.basal_u_per_h
        self._carb_ratio_g_per_u = options.carb_ratio_pct / 100 * therapy.carb_ratio_g_per_u
        self._mgdl_per_u = options.correction_factor_pct / 100 * therapy.correction_mgdl_per_u
        # A correction never takes insulin away.
        self._threshold_mgdl = max(options.correct_above_mgdl, options.correct_to_mgdl)

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        options, cgm_mgdl = self.options, observation.cgm_mgdl
        bolus_u = observation.carbs_g / self._carb_ratio_g_per_u
        if options.correct_at_meals and np.count_nonzero(bolus_u):
            is_due = (bolus_u > 0) & (cgm_mgdl > self._threshold_mgdl)
            excess_mgdl = np.where(is_due, cgm_mgdl - options.correct_to_mgdl, 0.0)
            bolus_u += excess_mgdl / self._mgdl_per_u
        return Dose(basal_u_per_h=self._basal_u_per_h, bolus_u=bolus_u)
