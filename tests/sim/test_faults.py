import numpy as np
import pytest

from glucoloop import Dose
from glucoloop.scenarios import preset

LABELS = {
    "dropouts_per_week": "true_cgm_dropout",
    "warm_up_min": "true_cgm_warm_up",
    "compression_lows_per_week": "true_compression_low",
    "spikes_per_week": "true_cgm_spike",
    "drifts_per_week": "true_cgm_drift",
    "occlusions_per_week": "true_occlusion",
    "set_failures_per_week": "true_set_failure",
}
ALL_ON = dict(preset("faults").faults)
# With these, a sensor's fault cannot reach the body.
QUIET = preset("nominal", meals=[], rescue={"enabled": False})


@pytest.fixture(scope="module")
def alone(simulate):
    return {key: simulate(QUIET.updated(faults={key: ALL_ON[key]})) for key in LABELS}


@pytest.fixture(scope="module")
def sound(simulate):
    return simulate(QUIET)


def test_each_fault_comes_alone_as_it_does_among_the_others(alone, simulate):
    together = simulate(QUIET.updated(faults=ALL_ON))
    for key, label in LABELS.items():
        assert [each for each in LABELS.values() if alone[key][each].any()] == [label]
        assert alone[key][label].equals(together[label])


@pytest.mark.parametrize("key", list(LABELS)[:5])
def test_a_sensor_is_wrong_exactly_where_it_is_labelled(alone, sound, key):
    record = alone[key]
    assert record["cgm_mgdl"].ne(sound["cgm_mgdl"]).equals(record[LABELS[key]])
    assert record["true_glucose_mgdl"].equals(sound["true_glucose_mgdl"])


def test_a_new_sensor_is_silent_for_two_hours(alone):
    silent = alone["warm_up_min"].query("patient == 'adult#001' and cgm_mgdl.isna()")
    assert list(silent.index) == list(range(2880, 2880 + 24))


def test_compression_lowers_readings_at_night(alone, sound):
    record = alone["compression_lows_per_week"]
    pressed = record[record["true_compression_low"]]
    assert (pressed["cgm_mgdl"] / sound["cgm_mgdl"]).dropna().between(0.45, 0.92).all()
    assert not pressed["time"].dt.hour.between(10, 20).any()


@pytest.mark.parametrize("key", list(LABELS)[5:])
def test_the_pump_reports_insulin_that_never_arrives(alone, sound, key):
    record = alone[key]
    assert record["basal_u"].equals(sound["basal_u"])
    assert record["true_insulin_u"].lt(record["basal_u"]).equals(record[LABELS[key]])
    assert (record["true_insulin_u"] == 0).equals(record["true_occlusion"])
    rise_mgdl = record["true_glucose_mgdl"] - sound["true_glucose_mgdl"]
    assert rise_mgdl.min() > -0.01
    assert rise_mgdl.max() > 25


def test_most_dropouts_are_short_and_a_few_last_hours(simulate):
    is_gap = simulate(QUIET.updated(faults={"dropouts_per_week": 10}), "all")["cgm_mgdl"].isna()
    lengths = is_gap.groupby((~is_gap).cumsum()).sum().loc[lambda steps: steps > 0]
    assert len(lengths) / 60 == pytest.approx(10, abs=1.5)
    assert (lengths == 1).mean() == pytest.approx(0.45, abs=0.07)
    assert 0.01 < (lengths > 24).mean() < 0.05


def test_a_low_is_treated_in_a_gap(simulate):
    class Overdose:
        def reset(self, therapy):
            self.rate = 3 * therapy.basal_u_per_h

        def step(self, observation):
            return Dose(basal_u_per_h=self.rate)

    scenario = preset("nominal", meals=[], faults={"dropouts_per_week": 200})
    record = simulate(scenario, "adult#001", days=3, controller=Overdose)
    treated = record[record["cgm_mgdl"].isna() & (record["true_rescue_g"] > 0)]
    assert len(treated) > 3
    assert (treated["true_glucose_mgdl"] < 70).all()


def test_unreported_exercise_is_labelled(simulate):
    record = simulate("faults")
    starts = record[np.diff(record["true_exercise_intensity"], prepend=0) > 0]
    assert starts["true_unreported_exercise"].equals(starts["exercise_min"] == 0)
    assert starts["true_unreported_exercise"].nunique() == 2


def test_a_patients_faulty_life_is_the_same_in_any_batch_and_any_length(simulate):
    short = simulate("faults", "adult#003", days=8)
    long = simulate("faults", days=15).query("patient == 'adult#003'")
    assert short.equals(long[: len(short)].reset_index(drop=True))
