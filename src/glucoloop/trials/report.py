"""Write the report of a results folder."""

from pathlib import Path

from glucoloop.trials.results import REPORT, Results


def write_report(
    folder: str | Path, *, reference: str | None = None, median: bool = False, mmol: bool = False
) -> Path:
    """Write `report.html` from the tables and traces in a results `folder`; return its path.

    `reference`, `median` and `mmol` are as in `Results.table`.
    """
    from glucoloop.reports.trial_report import trial_page

    results = Results(folder)
    trial_page(results._data(reference, median, mmol)).write(results.folder / REPORT)
    return results.folder / REPORT
