import numpy as np
import pandas as pd
import pytest

from glucoloop import metrics
from glucoloop.analysis.periods import COLUMNS, period_metrics
from glucoloop.analysis.targets import TARGETS, meets_targets

RUNS, STEPS = 40, 3 * 288


@pytest.mark.parametrize("prefix", ["night_", "day_", "cgm_", "cgm_night_", "cgm_day_"])
def test_each_part_is_what_metrics_gives_for_its_rows(prefix):
    random = np.random.default_rng(5)
    # Whole numbers meet the borders, and the noise makes spells of every length.
    waves = 160 + 130 * np.sin(np.cumsum(random.normal(0, 0.15, (2, RUNS, STEPS)), axis=2))
    glucose, cgm = np.rint(waves + random.normal(0, 6, waves.shape))
    for run, start, length in random.integers(0, [RUNS, STEPS, 14], (1200, 3)):
        cgm[run, start : start + length] = np.nan
    cgm[0] = np.nan
    basal, bolus, rescue = random.random((3, RUNS, STEPS))
    found = period_metrics(glucose, cgm, basal, bolus, rescue)

    columns = {"basal_u": basal, "bolus_u": bolus, "true_rescue_g": rescue}
    columns["cgm_mgdl"] = cgm if "cgm" in prefix else glucose
    record = pd.DataFrame({name: each.ravel() for name, each in columns.items()}).assign(
        patient=np.arange(RUNS).repeat(STEPS),
        time=np.tile(pd.date_range("2024-01-01", periods=STEPS, freq="5min"), RUNS),
        cgm_interval_min=5.0,
    )
    hours = range(6) if "night" in prefix else range(6 if "day" in prefix else 0, 24)
    expected = metrics(record[record["time"].dt.hour.isin(hours)])
    expected[["insulin_u_per_day", "rescue_g_per_day"]] *= len(hours) / 24
    expected["coverage_pct"] = 100 * expected["readings"] / STEPS
    compared = [name for name in expected if prefix + name in COLUMNS]
    assert len(compared) == {"night_": 12, "day_": 12, "cgm_": 16}.get(prefix, 10)
    for name in compared:
        np.testing.assert_allclose(found[prefix + name], expected[name], 1e-11, err_msg=name)


def test_a_patient_on_a_limit_meets_only_the_target_that_includes_it():
    rows = [[70, 4, 1, 25, 5, 36], [70.1, 3.9, 0.9, 24.9, 4.9, 36.1], [np.nan] * 6]
    # The mean of these replicates is 70, and a little more in floating point.
    rows += [[each, 0, 0, 0, 0, 0] for each in (69.7, 70.15, 70.15000000000003)]
    summary = pd.DataFrame(rows, columns=list(TARGETS)).assign(arm="a", patient=[*"pqrsss"])
    expected = [[0, 0, 0, 0, 0, 1, 0, 0], [1, 1, 1, 1, 1, 0, 1, 0], [np.nan] * 8]
    np.testing.assert_array_equal(meets_targets(summary), [*expected, [0, 1, 1, 1, 1, 1, 0, 0]])
