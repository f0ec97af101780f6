import pandas as pd
import pytest

import glucoloop
from glucoloop.errors import InputError
from glucoloop.studies import reproduce_clinical_trials
from glucoloop.studies.clinical_trials.experiment import CALIBRATION_SEED, PHYSIOLOGIES, shards_of
from glucoloop.studies.clinical_trials.outcomes import cgm_outcomes
from glucoloop.studies.clinical_trials.published import compare


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    out = tmp_path_factory.mktemp("clinical")
    return out, reproduce_clinical_trials(out, 7, people=3, oref_people=0, days=2, workers=1)


def test_the_outcomes_are_those_of_the_cgm_in_an_ordinary_trial(small):
    patients = {"sample": 3, "seed": 7, "model": "hovorka"}
    arms = [glucoloop.Arm("usual-care")]
    trial = glucoloop.Trial(seed=7, days=2, patients=patients, scenario="real-life", arms=arms)
    traces = glucoloop.run_trial(trial).traces()
    people = small[1].people.query("physiology == 'hovorka' and arm == 'usual-care'")
    for person in people.itertuples():
        own = traces[traces["patient"] == person.patient].set_index("time")["cgm_mgdl"]
        assert person.tir_pct == pytest.approx(100 * own.dropna().between(70, 180).mean())
        assert person.night_mean_mgdl == pytest.approx(own.between_time("0:00", "5:55").mean())
        assert person.last_value_rmse_60_mgdl == pytest.approx((own.diff(12) ** 2).mean() ** 0.5)
    assert len(people) == 3


def test_a_miss_is_named_with_its_direction(small):
    people = small[1].people.copy()
    people["tir_pct"] = people["arm"].map({"usual-care": 59, "loop": 80, "zone-mpc": 69})
    people.loc[people["arm"] == "zone-mpc, unannounced", "tir_pct"] = 50
    rows = compare(people).query("physiology == 'hovorka'")
    gains = rows[rows["outcome"].str.startswith("In range, points")].dropna(subset="value")
    assert list(gains["value"]) == [21, 10, -19]
    assert list(gains["verdict"]) == ["too high", "agrees", "too low"]
    assert set(rows[rows["outcome"].str.endswith("oref")]["verdict"]) == {"not run"}


def test_the_page_counts_the_misses(small):
    out, results = small
    predicted = results.comparison[~results.comparison["topic"].str.startswith("Calibrated")]
    misses = predicted.query("physiology == 'hovorka'")["verdict"].str.startswith("too").sum()
    assert f"and {misses} of " in (out / "report.html").read_text()


def test_the_people_that_were_calibrated_on_are_refused(tmp_path):
    with pytest.raises(InputError, match="calibrated on seed"):
        reproduce_clinical_trials(tmp_path, CALIBRATION_SEED)


@pytest.mark.parametrize("physiology", PHYSIOLOGIES)
def test_usual_care_in_real_life_is_like_the_control_arm_of_dclp3(physiology):
    # Time below 70 is skewed: with fewer people its standard error would span the margin.
    arm, sizes = glucoloop.Arm("usual-care"), {"people": 500, "days": 14, "seed": 8}
    shards = shards_of(arm, "real-life", physiology, **sizes)
    people = pd.concat(cgm_outcomes(each).people for each in shards)
    assert people["tir_pct"].mean() == pytest.approx(59, abs=4)
    assert 10 < people["tir_pct"].std() < 18
    assert 1.3 < people["below_70_pct"].mean() < 3.6
    assert people["mean_mgdl"].mean() == pytest.approx(170, abs=10)
