"""The prescription that a person really lives on, which is seldom quite the right one."""

import math
from dataclasses import replace

from glucoloop.data.signals import Therapy
from glucoloop.runtime.chance import lasting_factor
from glucoloop.scenarios.scenario import Prescription


def as_prescribed(right: Therapy[float], settings: Prescription) -> Therapy[float]:
    """The errors depend on the patient's name alone."""
    if settings == Prescription():
        return right
    basal, meal, correction = (
        mean_pct / 100 * lasting_factor(right.patient, purpose, cv_pct)
        for purpose, mean_pct, cv_pct in (
            ("basal error", settings.basal_pct, settings.basal_cv_pct),
            ("carb ratio error", settings.bolus_pct, settings.bolus_cv_pct),
            ("correction error", settings.bolus_pct, settings.bolus_cv_pct),
        )
    )
    return replace(
        right,
        basal_u_per_h=right.basal_u_per_h * basal,
        carb_ratio_g_per_u=right.carb_ratio_g_per_u / meal,
        correction_mgdl_per_u=right.correction_mgdl_per_u / correction,
        total_daily_u=right.total_daily_u * math.sqrt(basal * meal),  # about half is basal
    )
