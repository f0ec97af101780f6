import numpy as np

from glucoloop import Dose, Observation, Therapy


class SmallMPC:
    """Chooses the one dose that, with usual therapy after it, gives the best forecast."""

    safety = True

    def __init__(self, target_mgdl: float = 110, low_weight: float = 8, damping: float = 8) -> None:
        self.target_mgdl, self.low_weight, self.damping = target_mgdl, low_weight, damping

    def reset(self, therapy: Therapy[float]) -> None:
        self.therapy = therapy

    def step(self, observation: Observation[float]) -> Dose[float]:
        forecast, basal_u = observation.forecast, self.therapy.basal_u_per_h / 12
        meal_u = observation.carbs_g / self.therapy.carb_ratio_g_per_u
        extra_u = np.linspace(-1, 4, 101) * (basal_u + meal_u / 2)  # the candidates
        change_mgdl = extra_u[:, None] * forecast.unit_effect_mgdl
        miss_mgdl = np.nan_to_num(forecast.forecast_mgdl - self.target_mgdl) + change_mgdl
        cost = np.where(miss_mgdl < 0, self.low_weight, 1) * miss_mgdl**2
        cost += (0 if meal_u else self.damping) * change_mgdl**2
        best = cost[:, :48].sum(axis=1).argmin()  # later hours are for later doses
        total_u = max(basal_u + meal_u + extra_u[best], 0)
        rate_u = min(total_u, basal_u)
        return Dose(basal_u_per_h=12 * rate_u, bolus_u=total_u - rate_u)
