"""The command that lists what there is to choose from."""

import textwrap

import typer


def list_names() -> None:
    """List the names that trial files and commands accept."""
    from glucoloop.controllers.registry import CONTROLLERS
    from glucoloop.detectors.training import DETECTORS
    from glucoloop.predictors.training import PREDICTORS
    from glucoloop.scenarios.presets import PRESETS
    from glucoloop.sim.patients import GROUPS, published_patients

    sections = {
        "patients": [*GROUPS, "all", *published_patients()],
        "scenarios": list(PRESETS),
        "controllers": CONTROLLERS.names(),
        "predictors": [*PREDICTORS.names(), "oracle"],
        "detectors": DETECTORS.names(),
    }
    for heading, names in sections.items():
        lines = textwrap.wrap(", ".join(names), 96, break_on_hyphens=False)
        typer.echo("\n  ".join([f"{heading}:", *lines]))
