"""A batch of episodes: all that the single and the vector environment share."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from glucoloop.data.signals import Therapy, Value
from glucoloop.data.units import STEPS_PER_DAY, FloatArray
from glucoloop.errors import InputError, PluginError, require_known
from glucoloop.scenarios.events import refuse_after_the_end
from glucoloop.scenarios.presets import PRESETS, as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.scenarios.streams import Streams
from glucoloop.settings import Settings
from glucoloop.sim import agent
from glucoloop.sim.cohort import MAX_DAYS, MAX_SEED, Cohort, check_physiology, check_seed
from glucoloop.sim.patients import Patient, select_patients
from glucoloop.sim.prescription import as_prescribed
from glucoloop.sim.render import Display
from glucoloop.sim.step import NOW_FIELDS

# An info key, and its column in Cohort.now_table.
INFO_COLUMNS = {
    name.removeprefix("last_"): NOW_FIELDS.index(name)
    for name in (
        "last_basal_u",
        "last_bolus_u",
        "true_glucose_mgdl",
        "true_carbs_g",
        "true_rescue_g",
        "true_exercise_intensity",
    )
}


@dataclass(frozen=True, kw_only=True, slots=True)
class Transition(Generic[Value]):
    """What a reward may depend on: numbers in the single environment, arrays in the vector one.

    `true_glucose_mgdl` is that after the step, `cgm_mgdl` as the agent sees it, and `insulin_u`
    what the step delivered. The person now starts to eat `rescue_g`. `terminated` is as `step`
    gives it.
    """

    true_glucose_mgdl: Value
    cgm_mgdl: Value
    insulin_u: Value
    rescue_g: Value
    terminated: Any


class EpisodeSettings(Settings):
    """The arguments of `gymnasium.make` and `make_vec` for `glucoloop/T1D-v0`.

    Attributes:
        patients: As in a trial. They take turns, episode by episode.
        scenario: As in a trial.
        days: An episode is truncated after this long.
        agent_boluses: Hands the meal bolus to the agent, as a second number of the action.
        history: The last so many observations, in one flat row with the newest first. At the start,
            the first readings stand in for the past.
        wearable: Turns on the watch, and adds heart rate and the last step's steps to the
            observation; 0 where unknown.
        announce_meals: With False no meal is announced, and so the person gives no bolus.
        random_patient: Draws each episode's patient from `patients`, by the seed.
        reward: A function of a `glucoloop.Transition`.
        render_mode: "rgb_array" draws the last 24 hours.
    """

    patients: Any = "adults"
    scenario: Annotated[Scenario, BeforeValidator(as_scenario)] = PRESETS["montaser-normal"]
    days: int = Field(default=7, ge=1, le=MAX_DAYS)
    agent_boluses: bool = False
    history: int = Field(default=1, ge=1, le=STEPS_PER_DAY)
    wearable: bool = False
    announce_meals: bool = True
    random_patient: bool = False
    reward: Callable[[Transition[Any]], Any] | None = None
    render_mode: Literal["rgb_array"] | None = None

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        refuse_after_the_end(self.scenario.events, self.days)
        return self

    def steps(self) -> int:
        return self.days * STEPS_PER_DAY

    def lived_scenario(self) -> Scenario:
        scenario = self.scenario
        if self.wearable:
            scenario = scenario.updated(wearable={"enabled": True})
        if not self.announce_meals:
            scenario = scenario.updated(missed_boluses={"probability": 1, "min_gap_days": 0})
        return scenario


class Episodes:
    """Slots that each run one episode after another. The arrays are overwritten by each step."""

    def __init__(self, settings: EpisodeSettings, size: int, *, is_single: bool = False) -> None:
        self.settings, self._is_single = settings, is_single
        self.pool = select_patients(settings.patients)
        check_physiology(settings.scenario, self.pool)
        self.cohort = Cohort(settings.lived_scenario(), size)
        self._memory = np.zeros((size, agent.MEMORY_COLUMNS))
        self._rates_u_per_h, self._boluses_u = np.zeros((2, size))
        self._steps = settings.steps()
        self._action_shape = (size, 1 + settings.agent_boluses)
        self._seed_and_episode: dict[int, tuple[int, int]] = {}
        self.patients: list[Patient] = [self.pool[0]] * size
        self._windows = agent.new_windows(size, settings.history, settings.wearable)
        self.rewards = np.zeros(size)
        self.ends = np.zeros((2, size), np.bool_)  # terminated, truncated
        self.displays = [Display() for _ in range(size)] if settings.render_mode else []

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Ray hands a task its arrays read-only.
        vars(self).update(state if state["rewards"].flags.writeable else deepcopy(state))

    @property
    def now(self) -> FloatArray:
        return self.cohort.now_table

    @property
    def therapies(self) -> list[Therapy[float]]:
        errors = self.cohort.scenario.prescription
        return [as_prescribed(patient, errors) for patient in self.patients]

    @property
    def steps_done(self) -> FloatArray:
        return self._memory[:, agent.STEPS]

    @property
    def is_started(self) -> bool:
        return len(self._seed_and_episode) == len(self.patients)

    @property
    def observations(self) -> np.ndarray:
        return self._windows.reshape(len(self._windows), -1)

    def reset(
        self,
        index: int,
        seed: int | None,
        options: Mapping[str, Any] | None,
        entropy: np.random.Generator,
    ) -> None:
        """Start a slot's next episode, or with a seed its first. Episode n is replicate n."""
        chosen = self._chosen_patient(options or {})
        if seed is not None:
            seed, episode = check_seed(seed), 0
        elif index in self._seed_and_episode:
            seed, episode = self._seed_and_episode[index]
            episode += 1
        else:
            seed, episode = int(entropy.integers(MAX_SEED)), 0
        self._seed_and_episode[index] = seed, episode
        patient = self.patients[index] = chosen or self._next_patient(seed, episode)
        self.cohort.start(index, patient, seed, episode)
        self._memory[index] = agent.new_memory(self.cohort.timelines[index].therapy)
        agent.observe(self.now, self._memory, self._windows, index, True)
        self.rewards[index], self.ends[:, index] = 0.0, False
        if self.displays:
            self.displays[index].start(patient.name, self.now[index])

    def step(self, actions: Any, ignored: Sequence[int] = ()) -> None:
        """The `ignored` slots are about to be reset, so their actions may be anything."""
        if not self.is_started:
            raise InputError("call reset before step")
        try:
            actions = np.array(actions, np.float64).reshape(self._action_shape)
        except (TypeError, ValueError):
            shape = self._action_shape[self._action_shape[0] == 1 :]
            raise InputError(f"an action should be numbers of shape {shape}") from None
        if ignored:
            actions[ignored] = 0.0
        now, rates, boluses = self.now, self._rates_u_per_h, self._boluses_u
        if (index := agent.to_doses(actions, now, self._memory, rates, boluses)) >= 0:
            raise InputError(f"the action for {self.patients[index].name} is NaN")
        self.cohort.step(rates, boluses)
        agent.conclude_step(now, self._memory, self._steps, self._windows, self.rewards, self.ends)
        if self.settings.reward:
            self._replace_rewards(self.settings.reward, ignored)
        for index, display in enumerate(self.displays):
            display.add(now[index])

    def _replace_rewards(self, reward: Callable[..., Any], ignored: Sequence[int]) -> None:
        now = self.cohort.now
        arrays = {
            "true_glucose_mgdl": now["true_glucose_mgdl"],
            "cgm_mgdl": self._memory[:, agent.HELD_CGM_MGDL],
            "insulin_u": now["last_basal_u"] + now["last_bolus_u"],
            "rescue_g": now["true_rescue_g"],
            "terminated": self.ends[0],
        }
        values = {k: each.item() if self._is_single else each.copy() for k, each in arrays.items()}
        self.rewards[:] = reward(Transition(**values))
        if ignored:
            self.rewards[ignored] = 0.0
        if not np.isfinite(self.rewards).all():
            patient = self.patients[int(np.argmin(np.isfinite(self.rewards)))]
            raise PluginError(f"the reward function gave no finite number for {patient.name}")

    def _next_patient(self, seed: int, episode: int) -> Patient:
        if not self.settings.random_patient:
            return self.pool[(seed + episode) % len(self.pool)]
        rng = Streams(seed, "", episode, "").for_run("patient")
        return self.pool[int(rng.integers(len(self.pool)))]

    def _chosen_patient(self, options: Mapping[str, Any]) -> Patient | None:
        require_known("reset option", options, ["patient"])
        if "patient" not in options:
            return None
        by_name = {each.name: each for each in self.pool}
        require_known("patient", [options["patient"]], by_name)
        return by_name[options["patient"]]
