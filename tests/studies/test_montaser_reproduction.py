from types import SimpleNamespace

import pandas as pd

import glucoloop
from glucoloop.studies.montaser import datasets
from glucoloop.studies.montaser.page import headline_table


def test_the_pooled_error_weighs_forecasts_and_the_mean_weighs_patients():
    key = {"set": "normal", "partition": "night", "predictor": "seasonal", "horizon_min": 240}
    errors = pd.DataFrame(key | {"forecasts": [1, 99], "rmse_last_mgdl": [50.0, 10.0]})
    _, rows = headline_table(SimpleNamespace(errors=errors), "night")
    at_4_hours = {row[0]: row[-1] for row in rows}
    # One error of 50 and 99 of 10 have a root mean square of 11.14.
    assert at_4_hours == {"the paper": "12.9", "seasonal": "30.0", "seasonal, pooled": "11.1"}


def test_a_shortened_reproduction_writes_every_table_and_figure(tmp_path, cli, monkeypatch):
    two, simulate = ["adult#001", "adult#006"], datasets.simulate
    monkeypatch.setattr(datasets, "simulate", lambda c, s, _, **keys: simulate(c, s, two, **keys))
    monkeypatch.setattr(datasets, "DAYS", {"train": 30, "normal": 14, "abnormal": 14})
    status, output, _ = cli("reproduce", "montaser", "--out", tmp_path, "--seed", 3)
    assert status == 0
    assert output.splitlines()[3].split()[2:] == ["6.6", "12.1", "19.5", "26.8", "32.1", "34.5"]
    page = (tmp_path / "report.html").read_text()
    assert all(f"Table {number}." in page for number in range(1, 7))
    assert all(f"Figure {number}." in page for number in range(5, 10))

    errors = pd.read_csv(tmp_path / "errors.csv").query("set == 'normal' and horizon_min == 60")
    means = errors.groupby(["partition", "predictor"])["rmse_last_mgdl"].mean()
    assert means["meals", "seasonal"] < 0.8 * means["meals", "last-value"]
    assert means["night", "noise floor"] < means["night", "seasonal"]
    local = pd.read_csv(tmp_path / "local_errors.csv").query("horizon_min == 60")
    assert local.query("partition == 'meals'")["rmse_last_mgdl"].mean() < 25
    split = pd.read_csv(tmp_path / "errors_by_normality.csv").set_index("threshold").loc[0.2]
    assert split["low_median_mgdl"] > split["high_median_mgdl"]
    assert split["rank_sum_p"] < 0.001
    flagged = pd.read_csv(tmp_path / "flagged.csv").set_index(["what", "set"])
    assert flagged.loc[("missed_bolus", "abnormal"), "count"] == 4
    assert flagged.loc[("exercise", "abnormal"), "count"] == 12
    assert list(glucoloop.load_model(tmp_path / "model").models) == ["adult#001", "adult#006"]
    assert cli("reproduce", "montaser", "--out", tmp_path)[0] == 2
