"""The fixed battery. Any change to what it simulates or how it scores needs a new VERSION."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from glucoloop.scenarios.presets import PRESETS
from glucoloop.scenarios.scenario import Prescription
from glucoloop.trials.trial import Arm, Trial

VERSION = 1
RESCUE_PRICE = 0.2  # in points of GRI for each daily gram, as in a tuning


@dataclass(frozen=True)
class Part:
    name: str
    about: str
    preset: str = "real-life"
    group: str = "adults"
    model: str = "uva-padova"
    prescription_scale: float = 1.0
    has_faults: bool = False  # those of the preset "faults"


# Parts of the same group and model have the same people. Those that also share a usual life, and
# so its run-ins, stand far apart: side by side, two workers would both fit the same models.
PARTS = (
    Part("adults", "UVA/Padova adults who announce most meals"),
    Part("adults-unannounced", "The same adults, announcing nothing", "real-life-unannounced"),
    Part("hovorka", "Hovorka adults who announce most meals", model="hovorka"),
    Part(
        "hovorka-unannounced",
        "The same Hovorka adults, announcing nothing",
        "real-life-unannounced",
        model="hovorka",
    ),
    Part("adolescents", "UVA/Padova adolescents", group="adolescents"),
    Part("children", "UVA/Padova children", group="children"),
    Part("routine-breaks", "The UVA/Padova adults, with days unlike the usual", "routine-breaks"),
    Part(
        "faults", "The UVA/Padova adults, with failing sensors and infusion sets", has_faults=True
    ),
    Part(
        "prescription-high",
        "The UVA/Padova adults, on a prescription that is 30% too high",
        prescription_scale=1.3,
    ),
    Part(
        "prescription-low",
        "The UVA/Padova adults, on a prescription that is 30% too low",
        prescription_scale=0.7,
    ),
)


@dataclass(frozen=True)
class Battery:
    form: str
    people: int  # in each part
    seed: int  # of the people and of their days
    days: int = 14
    parts: Sequence[Part] = PARTS

    def trial(self, part: Part, arms: Sequence[Arm], *, traces: bool) -> Trial:
        scenario = PRESETS[part.preset]
        if part.has_faults:
            # That preset's life is an easier one, in which faults would seem to help.
            scenario = scenario.updated(faults=PRESETS["faults"].faults)
        if part.prescription_scale != 1:
            # The preset's own errors lean to too little insulin, which 30% more would mend.
            scenario = scenario.updated(prescription=Prescription())
        who = {"sample": self.people, "group": part.group, "model": part.model, "seed": self.seed}
        return Trial(
            seed=self.seed,
            days=self.days,
            patients=who,
            scenario=scenario,
            traces=traces,
            arms=[each.updated(prescription_scale=part.prescription_scale) for each in arms],
        )

    def described(self) -> dict[str, Any]:
        return {"version": VERSION, "rescue_price": RESCUE_PRICE, **asdict(self)}


# No tuning or calibration uses these seeds. The forms share nobody, so a controller that was
# developed against the quick one still meets strangers in the full one.
QUICK = Battery("quick", people=10, seed=710_001)
FULL = Battery("full", people=50, seed=710_002)
