"""Read a results folder."""

import json
import shutil
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from glucoloop.analysis.paired import by_scenario, paired_differences
from glucoloop.analysis.targets import meets_targets
from glucoloop.data.files import make_folder, refuse_existing, replacing_files
from glucoloop.data.tables import read_own_csv
from glucoloop.errors import InputError, require_known
from glucoloop.trials.plotting import Plotting
from glucoloop.trials.trace_files import TraceFiles

if TYPE_CHECKING:
    from glucoloop.reports.trial_data import TrialData

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
SUMMARY = "summary.csv"
DAILY_PROFILE = "daily_profile.csv"
REPORT = "report.html"
TRACES = "traces"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None if `folder` has none that a trial wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format_version"), int):
        return None
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has results format {manifest['format_version']}, and this version reads "
            f"up to {FORMAT_VERSION}; upgrade glucoloop"
        )
    return manifest if isinstance(manifest.get("trial"), dict) else None


class Results(Plotting):
    """The results of a finished trial, read from its `folder`, which is None for ones in memory."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        if manifest is None:
            raise InputError(
                f"{self.folder} is no results folder: its {MANIFEST} is missing or damaged; "
                "name the --out of a run"
            )
        if not manifest.get("complete"):
            raise InputError(f"the trial in {self.folder} is unfinished; run it again to resume")
        self.manifest = manifest

    def __repr__(self) -> str:
        arms, patients = (self.summary[key].nunique() for key in ("arm", "patient"))
        return f"<results in {self.folder or 'memory'}: arms {arms}, patients {patients:,}>"

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each run. Only the columns that begin with cgm_ are not of true glucose."""
        return self._read_table(SUMMARY, ["arm", "patient", "replicate", "tir_pct"])

    @cached_property
    def daily_profile(self) -> pd.DataFrame:
        """Percentiles of true glucose, for each arm and quarter of an hour."""
        return self._read_table(DAILY_PROFILE, ["arm", "minute_of_day", "p50_mgdl"])

    def comparison(self, reference: str | None = None) -> pd.DataFrame:
        """Each arm's paired differences from `reference`, the first arm by default.

        The table is that of `paired_differences`: in mg/dL, and for each scenario.
        """
        swept = {name for each in self.manifest.get("sweeps", ()) for name in each["columns"]}
        return paired_differences(self._summary.drop(columns=list(swept)), reference)

    def table(
        self,
        metrics: Sequence[str] | None = None,
        *,
        reference: str | None = None,
        median: bool = False,
        mmol: bool = False,
    ) -> pd.DataFrame:
        """The comparison as a journal prints it, with text in every cell.

        Args:
            metrics: Columns of the summary; by default the main ones and your own outcomes.
            reference: The arm that the others are compared with; by default the first.
            median: Give median [quartiles] in place of mean ± SD. Differences stay means.
            mmol: Give glucose in mmol/L.
        """
        from glucoloop.reports.journal import main_metrics, outcomes_table

        tables = {}
        for each in self._data(reference, median, mmol):
            chosen = main_metrics(each) if metrics is None else each.metrics(metrics)
            tables[each.name] = outcomes_table(each, chosen).cells
        return tables[""] if "" in tables else pd.concat(tables, names=["Scenario"])

    def targets(self, *, cgm: bool = False) -> pd.DataFrame:
        """For each arm, the percentage of patients who meet each consensus target.

        They are judged by true glucose, or with `cgm` by the sensor. The column `both` is for the
        targets of time in range and below 70 together, and `all` for all six.
        """
        if cgm and "cgm_tir_pct" not in self._summary:
            raise InputError("release 0.1.0 kept nothing of the CGM here; run the trial again")
        shares = {
            name: 100 * meets_targets(each, "cgm_" * cgm).groupby("arm", sort=False).mean()
            for name, each in by_scenario(self._summary).items()
        }
        return shares[""] if "" in shares else pd.concat(shares, names=["scenario"])

    def export(
        self,
        folder: str | Path,
        *,
        reference: str | None = None,
        median: bool = False,
        mmol: bool = False,
        overwrite: bool = False,
    ) -> Path:
        """Write figures as PDF, tables as CSV and LaTeX, and the methods into `folder`.

        `reference`, `median` and `mmol` are as in `table`. `overwrite` replaces an earlier export.
        Returns the folder.
        """
        from glucoloop.trials.export import export

        scenarios, compared = self._data(reference, median, mmol), self.comparison(reference)
        export(self.manifest, scenarios, compared, Path(folder), overwrite=overwrite)
        return Path(folder)

    def save(
        self, folder: str | Path, *, overwrite: bool = False, report: bool = True
    ) -> "Results":
        """Write these results into `folder`, as `run_trial` would have, and open them there.

        `overwrite` replaces other results. Without `report`, no page is written.
        """
        from glucoloop.trials.report import write_report

        path = Path(folder)
        for name in (MANIFEST, SUMMARY, DAILY_PROFILE, REPORT):
            refuse_existing(path / name, overwrite=overwrite)
        self._write(path)
        if report:
            write_report(path)
        return Results(path)

    def traces(
        self,
        *,
        arm: str | None = None,
        patient: str | None = None,
        replicate: int | None = None,
        scenario: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """The record of every run, with the diagnostics.

        `arm`, `patient`, `replicate` and `scenario` keep only those runs, and `columns` only those
        columns.
        """
        if not self.manifest["trial"]["traces"]:
            raise InputError("the trial was run with traces = false")
        wanted = ds.scalar(True)
        if scenario is not None:
            require_known("scenario", [scenario], self.manifest["trial"].get("scenarios", ()))
            wanted &= ds.field("scenario") == scenario
        for key, value in {"arm": arm, "patient": patient, "replicate": replicate}.items():
            if value is not None:
                require_known(key, [value], self.summary[key].unique().tolist())
                wanted &= ds.field(key) == value
        try:
            dataset = self._dataset()
            require_known("column", columns or (), dataset.schema.names)
            table = dataset.to_table(columns and list(columns), filter=wanted)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"the traces in {self.folder} are damaged ({error})") from error
        traces: pd.DataFrame = table.to_pandas()
        return traces

    def _data(
        self, reference: str | None = None, median: bool = False, mmol: bool = False
    ) -> list["TrialData"]:
        from glucoloop.reports.style import Style
        from glucoloop.trials.for_reports import trial_data

        return trial_data(self, reference, Style(mmol=mmol, median=median))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        """With all of today's columns that can be had."""
        if "cgm_night_tir_pct" in self.summary or not self.manifest["trial"]["traces"]:
            return self.summary
        from glucoloop.trials.for_reports import with_period_metrics

        try:
            return with_period_metrics(self.summary, self._trace_files[""].read)
        except InputError:  # the summary stands without its traces
            return self.summary

    @cached_property
    def _trace_files(self) -> dict[str, TraceFiles]:
        names = self.manifest["trial"].get("scenarios", [""])
        return {name: TraceFiles(self._dataset, self.folder, name) for name in names}

    def _dataset(self) -> Any:
        return ds.dataset(self.folder / TRACES, format="parquet")

    def _write(self, path: Path) -> None:
        patterns = (
            SUMMARY,
            DAILY_PROFILE,
            MANIFEST,
            f"{TRACES}/shard-*",
            f"{TRACES}/columns.*",
            ".finished/*",
        )
        earlier = [file for each in (*patterns, REPORT) for file in path.glob(each)]
        with replacing_files(path, obsolete=earlier) as new:
            for file in (file for each in patterns for file in self.folder.glob(each)):
                make_folder((copy := new / file.relative_to(self.folder)).parent)
                shutil.copyfile(file, copy)

    def _read_table(self, name: str, needed: Sequence[str]) -> pd.DataFrame:
        path = self.folder / name
        keys = ["arm", "patient", *(["scenario"] * ("scenarios" in self.manifest["trial"]))]
        try:
            table = read_own_csv(path, keys)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path} ({error}); run the trial again") from error
        if table.empty or not {*needed, *keys[2:]} <= set(table):
            raise InputError(f"{path} is damaged; run the trial again with overwrite=True")
        return table
