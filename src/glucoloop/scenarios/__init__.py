"""What a person does and what befalls them, drawn from a seed."""

from glucoloop.scenarios.events import ScriptedEvent
from glucoloop.scenarios.presets import preset
from glucoloop.scenarios.scenario import Exercise, Meal, Scenario

__all__ = ["Exercise", "Meal", "Scenario", "ScriptedEvent", "preset"]
