"""Whatever takes a record takes the path of one, with the same result."""

import pickle

import pandas as pd
import pytest

import glucoloop
from glucoloop.data.record import write_record
from glucoloop.detectors import detect_record, fit_detector
from glucoloop.predictors import fit_predictor, forecast_record


@pytest.fixture(scope="module")
def record_and_path(simulate, tmp_path_factory):
    path = tmp_path_factory.mktemp("loading") / "record.parquet"
    write_record(record := simulate("montaser-normal", "adult#001", days=3), path)
    return record, path


@pytest.mark.parametrize("function", [glucoloop.metrics, glucoloop.clean])
def test_a_table_is_made_from_a_path(record_and_path, function):
    record, path = record_and_path
    pd.testing.assert_frame_equal(function(str(path)), function(record))


@pytest.mark.parametrize(
    ("fit", "run", "name"),
    [(fit_predictor, forecast_record, "arx"), (fit_detector, detect_record, "rate-of-rise")],
)
def test_a_model_is_fitted_and_run_on_a_path(record_and_path, fit, run, name):
    assert len({pickle.dumps(run(fit(name, data), data)) for data in record_and_path}) == 1


def test_a_persons_report_is_written_from_a_path(record_and_path, tmp_path):
    record, path = record_and_path
    page = glucoloop.write_person_report(path, tmp_path / "a.html").read_bytes()
    assert page == glucoloop.write_person_report(record, tmp_path / "b.html").read_bytes()
    with pytest.raises(glucoloop.InputError, match="is the file to be read"):
        glucoloop.write_person_report(path, path, overwrite=True)


@pytest.mark.parametrize(
    ("function", "given"), [(glucoloop.read, pd.DataFrame({"time": []})), (glucoloop.metrics, None)]
)
def test_what_is_no_path_is_named(function, given):
    with pytest.raises(glucoloop.InputError, match=f"path .* not a {type(given).__name__}"):
        function(given)
