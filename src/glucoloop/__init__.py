"""An open testbed for automated insulin delivery. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from glucoloop.analysis import metrics as metrics
    from glucoloop.analysis import paired_differences as paired_differences
    from glucoloop.data.answers import Detection as Detection
    from glucoloop.data.answers import Forecast as Forecast
    from glucoloop.data.cleaning import CausalCleaner as CausalCleaner
    from glucoloop.data.cleaning import clean as clean
    from glucoloop.data.readers import import_files as import_files
    from glucoloop.data.readers import read as read
    from glucoloop.data.signals import Dose as Dose
    from glucoloop.data.signals import Event as Event
    from glucoloop.data.signals import Observation as Observation
    from glucoloop.data.signals import Therapy as Therapy
    from glucoloop.detectors.tables import detect as detect
    from glucoloop.errors import InputError as InputError
    from glucoloop.errors import PluginError as PluginError
    from glucoloop.learning.response import Response as Response
    from glucoloop.learning.trained import Trained as Trained
    from glucoloop.models import evaluate as evaluate
    from glucoloop.models import load_model as load_model
    from glucoloop.models import train as train
    from glucoloop.predictors.neural.ranking import rank_inputs as rank_inputs
    from glucoloop.predictors.neural.transfer import pretrain as pretrain
    from glucoloop.predictors.tables import forecast as forecast
    from glucoloop.predictors.unusual import unusual_stretches as unusual_stretches
    from glucoloop.predictors.walk_forward import walk_forward as walk_forward
    from glucoloop.reports.person_report import write_person_report as write_person_report
    from glucoloop.runtime.parallel import ray_cluster as ray_cluster
    from glucoloop.sim.agent_arm import Agent as Agent
    from glucoloop.sim.episodes import Transition as Transition
    from glucoloop.trials.dataset import write_dataset as write_dataset
    from glucoloop.trials.report import write_report as write_report
    from glucoloop.trials.results import Results as Results
    from glucoloop.trials.run import run_trial as run_trial
    from glucoloop.trials.trial import Arm as Arm
    from glucoloop.trials.trial import Trial as Trial
    from glucoloop.trials.trial import load_trial as load_trial
    from glucoloop.trials.wrappers import VectorWithModels as VectorWithModels
    from glucoloop.trials.wrappers import WithModels as WithModels

__version__ = "0.1.0"

# Loaded on first use: numba and pandas would cost every command a second.
_HOME_OF = {
    "metrics": "analysis",
    "paired_differences": "analysis",
    "read": "data.readers",
    "import_files": "data.readers",
    "clean": "data.cleaning",
    "CausalCleaner": "data.cleaning",
    "write_person_report": "reports.person_report",
    "Dose": "data.signals",
    "Event": "data.signals",
    "Observation": "data.signals",
    "Therapy": "data.signals",
    "Forecast": "data.answers",
    "Response": "learning.response",
    "Trained": "learning.trained",
    "WithModels": "trials.wrappers",
    "VectorWithModels": "trials.wrappers",
    "evaluate": "models",
    "forecast": "predictors.tables",
    "pretrain": "predictors.neural.transfer",
    "rank_inputs": "predictors.neural.ranking",
    "walk_forward": "predictors.walk_forward",
    "load_model": "models",
    "train": "models",
    "unusual_stretches": "predictors.unusual",
    "Detection": "data.answers",
    "detect": "detectors.tables",
    "InputError": "errors",
    "PluginError": "errors",
    "Agent": "sim.agent_arm",
    "ray_cluster": "runtime.parallel",
    "Transition": "sim.episodes",
    "write_dataset": "trials.dataset",
    "write_report": "trials.report",
    "Results": "trials.results",
    "run_trial": "trials.run",
    "Arm": "trials.trial",
    "Trial": "trials.trial",
    "load_trial": "trials.trial",
}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'glucoloop' has no attribute {name!r}")
    return getattr(import_module(f"glucoloop.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


gymnasium.register(
    id="glucoloop/T1D-v0",
    entry_point="glucoloop.sim.env:T1DEnv",
    vector_entry_point="glucoloop.sim.vector_env:T1DVectorEnv",
)
