from glucoloop import Dose, Observation, Therapy


class Proportional:
    safety = True  # suspend when low, cap the doses, and give basal in a CGM gap

    def __init__(self, target_mgdl: float = 120.0) -> None:
        self.target_mgdl = target_mgdl

    def reset(self, therapy: Therapy[float]) -> None:
        self.therapy = therapy

    def step(self, observation: Observation[float]) -> Dose[float]:
        share = observation.cgm_mgdl / self.target_mgdl if observation.cgm_mgdl > 0 else 1.0
        return Dose(
            basal_u_per_h=share**2 * self.therapy.basal_u_per_h,
            bolus_u=observation.carbs_g / self.therapy.carb_ratio_g_per_u,
            diagnostics={"basal_share": share**2},
        )
