"""Write the report of a results folder."""

from pathlib import Path
from typing import Any

from glucoloop.scenarios.presets import PRESETS
from glucoloop.trials.results import REPORT, Results


def write_report(folder: str | Path) -> Path:
    """Write `report.html` from the tables and traces in a results `folder`; return its path."""
    from glucoloop.reports.trial_report import trial_page

    results = Results(folder)
    trial = results.manifest["trial"]
    page = trial_page(
        trial,
        _scenario_name(trial["scenario"]),
        results.summary,
        results.daily_profile,
        (lambda patient, replicate: results.traces(patient=patient, replicate=replicate))
        if trial["traces"]
        else None,
    )
    page.write(results.folder / REPORT)
    return results.folder / REPORT


def _scenario_name(settings: dict[str, Any]) -> str:
    # Results of an earlier version lack the settings that have been added since.
    rescue = {"trigger": "cgm", **settings.get("rescue", {})}
    trigger = rescue["trigger"]
    for name, preset in PRESETS.items():
        known = preset.model_dump(mode="json")
        known["rescue"]["trigger"] = trigger
        if {**settings, "rescue": rescue}.items() <= known.items():
            change = "" if trigger == preset.rescue.trigger else f" (rescue.trigger: {trigger})"
            return f"scenario {name}{change}"
    return "a custom scenario"
