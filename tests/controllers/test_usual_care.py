from datetime import datetime, timedelta

import numpy as np
import pytest

from glucoloop import Observation, Therapy
from glucoloop.controllers.predictive_suspend import PredictiveSuspend
from glucoloop.controllers.usual_care import UsualCare
from glucoloop.testing import check_controller


def therapy(names=("someone",)):
    numbers = {"basal_u_per_h": 1.0, "carb_ratio_g_per_u": 10.0, "correction_mgdl_per_u": 40.0}
    return Therapy.stack(
        [Therapy(patient=name, total_daily_u=44.0, weight_kg=70.0, **numbers) for name in names]
    )


def doses(controller, readings, hour=12, meals=None):
    """The basal rates and the boluses, each of which is delivered."""
    controller.reset(therapy())
    rates, boluses = [], [0.0]
    for step, reading in enumerate(readings):
        time = datetime(2024, 1, 1, hour) + timedelta(minutes=5 * step)
        told = {"carbs_g": (meals or {}).get(step, 0), "last_bolus_u": boluses[-1]}
        dose = controller.step(Observation.batch(time, reading, **told))
        rates.append(float(dose.basal_u_per_h[0]))
        boluses.append(float(dose.bolus_u[0]))
    return rates, {step: bolus for step, bolus in enumerate(boluses[1:]) if bolus}


@pytest.mark.parametrize("controller", [UsualCare, PredictiveSuspend])
def test_the_contract_holds(controller):
    check_controller(controller)


@pytest.mark.parametrize(("cgm", "bolus_u"), [(120, 5), (200, 7), (80, 4), (np.nan, 5)])
def test_the_calculator_adds_a_correction_to_a_meal(cgm, bolus_u):
    assert doses(UsualCare(), [cgm], meals={0: 50}) == ([1], {0: pytest.approx(bolus_u)})


def test_insulin_on_board_takes_the_correction_and_leaves_the_meal():
    _, boluses = doses(UsualCare(), [200] * 3, meals={0: 50, 2: 20})
    assert boluses == pytest.approx({0: 7, 2: 2})


def test_a_lasting_high_is_corrected_and_not_stacked():
    _, boluses = doses(UsualCare(habit_cv_pct=0, correct_above_mgdl=230), [280] * 40)
    elapsed = 23.5 / 48  # of the action, when the next is allowed
    left_u = 4 * (1 - elapsed) ** 3 * (1 + 3 * elapsed)
    assert boluses == pytest.approx({9: 4, 33: 4 - left_u})


def test_no_correction_by_night_or_under_a_falling_arrow():
    controller = UsualCare(habit_cv_pct=0, correct_above_mgdl=230)
    assert not doses(controller, [280] * 40, hour=1)[1]
    assert doses(controller, [320] * 40, hour=1)[1]
    assert not doses(controller, range(390, 240, -7))[1]


def test_people_keep_their_own_level_for_correcting():
    def corrects(names):
        controller = UsualCare(patience_min=0, correct_above_mgdl=230)
        controller.reset(therapy(names))
        reading = Observation.batch(datetime(2024, 1, 1, 12), [230] * len(names))
        return controller.step(reading).bolus_u > 0

    names = [f"person {number}" for number in range(100)]
    assert 0.4 < corrects(names).mean() < 0.75
    assert corrects(names[::-1]).tolist() == corrects(names).tolist()[::-1]


def test_suspension_begins_when_the_line_reaches_80_and_ends_at_the_first_rise():
    readings = [*range(130, 84, -5), 86, 90, 95]
    rates, _ = doses(PredictiveSuspend(), readings)
    # The line falls 30 mg/dL in 30 minutes, so 105 is the first reading that it takes under 80.
    assert [cgm for cgm, rate in zip(readings, rates, strict=True) if not rate] == [
        *range(105, 84, -5)
    ]


def test_suspension_lasts_two_hours_in_two_and_a_half_and_not_into_a_gap():
    rates, _ = doses(PredictiveSuspend(), [60] * 90)
    assert rates[:30] == [0] * 24 + [1] * 6
    assert np.convolve(rates, np.ones(30), "valid").min() == 6
    assert doses(PredictiveSuspend(), [60, 60, 60, np.nan, np.nan])[0][-1] == 1
