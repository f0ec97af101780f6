"""Turn stored results into what reports are made from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glucoloop.analysis.periods import COLUMNS, period_metrics
from glucoloop.errors import require_known
from glucoloop.reports.style import Style
from glucoloop.reports.trial_data import TraceReader, TrialData
from glucoloop.scenarios.presets import PRESETS

if TYPE_CHECKING:
    from glucoloop.trials.results import Results

_SIGNALS = ["true_glucose_mgdl", "cgm_mgdl", "basal_u", "bolus_u", "true_rescue_g"]


def trial_data(results: "Results", reference: str | None, style: Style) -> list[TrialData]:
    """One for each scenario."""
    trial, summary, profile = results.manifest["trial"], results._summary, results.daily_profile
    if reference is not None:
        require_known("arm", [reference], list(summary["arm"].unique()))

    def part(table: pd.DataFrame, name: str) -> pd.DataFrame:
        table = table[table["scenario"] == name].drop(columns="scenario") if name else table
        order = np.argsort((table["arm"] != reference).to_numpy(), kind="stable")
        return table.iloc[order].reset_index(drop=True)

    return [
        TrialData(
            *(trial, name, settings, _scenario_name(settings)),
            *(part(summary, name), part(profile, name)),
            results._trace_files[name].read if trial["traces"] else None,
            results.manifest.get("sweeps", []),
            style,
        )
        for name, settings in (trial.get("scenarios") or {"": trial["scenario"]}).items()
    ]


def with_period_metrics(summary: pd.DataFrame, read_traces: TraceReader) -> pd.DataFrame:
    """A summary of release 0.1.0, with the columns that it lacks worked out from the traces."""
    runs = list(zip(summary["arm"], summary["patient"], summary["replicate"], strict=True))
    rows = {}
    for run, record in read_traces(set(runs), _SIGNALS):
        found = period_metrics(*(np.array([record[name]], np.float64) for name in _SIGNALS))
        rows[run] = np.concatenate(list(found.values()))
    added = pd.DataFrame([rows[run] for run in runs], summary.index, list(COLUMNS))
    return pd.concat([summary, added], axis="columns")


def _scenario_name(settings: Mapping[str, Any]) -> str:
    # Results of an earlier version lack the settings that have been added since.
    rescue = {"trigger": "cgm", **settings.get("rescue", {})}
    trigger = rescue["trigger"]
    for name, preset in PRESETS.items():
        known = preset.model_dump(mode="json")
        known["rescue"]["trigger"] = trigger
        if _is_part({**settings, "rescue": rescue, "events": []}, known):
            change = "" if trigger == preset.rescue.trigger else f" (rescue.trigger: {trigger})"
            return f"scenario {name}{change}{' with events' if settings.get('events') else ''}"
    return "a custom scenario"


def _is_part(part: Any, whole: Any) -> bool:
    if not (isinstance(part, dict) and isinstance(whole, dict)):
        return bool(part == whole)
    return all(key in whole and _is_part(value, whole[key]) for key, value in part.items())
