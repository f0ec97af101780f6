"""Open-loop therapy: the prescribed basal rate, and a bolus for each announced meal."""

from typing import Any

import numpy as np

from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.settings import Settings

_CORRECT_ABOVE_MGDL = 150.0
_CORRECT_TO_MGDL = 140.0


class BasalBolusOptions(Settings):
    correct_at_meals: bool = True


class BasalBolus:
    """Bolus = carbs / carb ratio; at a meal above 150 mg/dL, plus a correction to 140.

    `options`: `correct_at_meals=False` leaves the correction out.
    """

    batched = True

    def __init__(self, **options: Any) -> None:
        self.options = BasalBolusOptions(**options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        self._therapy = therapy

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        therapy, cgm_mgdl = self._therapy, observation.cgm_mgdl
        bolus_u = observation.carbs_g / therapy.carb_ratio_g_per_u
        if self.options.correct_at_meals and bolus_u.any():
            is_due = (bolus_u > 0) & (cgm_mgdl > _CORRECT_ABOVE_MGDL)
            excess_mgdl = np.where(is_due, cgm_mgdl - _CORRECT_TO_MGDL, 0.0)
            bolus_u += excess_mgdl / therapy.correction_mgdl_per_u
        return Dose(basal_u_per_h=therapy.basal_u_per_h, bolus_u=bolus_u)
