"""Tune the built-in controllers, and keep what is found in controllers/tuned.toml.

    python benchmarks/tuned.py [CONTROLLER ...]

The search is examples/tuning.toml, for the controllers that are named or for all. Where it has two
arms of one controller, the better on the tuning people is kept. The pages go to build/tuning.
"""

import argparse
from pathlib import Path

import glucoloop
from glucoloop.studies.scorecard.arms import TUNED_FILE
from glucoloop.tuning.trial_file import trial_text

ROOT = Path(__file__).parents[1]
SEARCH = glucoloop.load_trial(ROOT / "examples" / "tuning.toml")
OUT = ROOT / "build" / "tuning"
OBJECTIVE = f"{ROOT / 'examples' / 'balanced_risk.py'}:balanced_risk"
SLOW = "oref"
HEADING = ["Written by benchmarks/tuned.py. `glucoloop scorecard` reads the arms alone."]


def small(trial: glucoloop.Trial) -> glucoloop.Trial:
    """A search that the slow controller can finish."""
    people = [each | {"sample": max(each["sample"] // 4, 1)} for each in trial.tuning.patients]
    return trial.updated(
        days=3, patients={"sample": 1}, tuning={"budget": 33, "patients": people, "days": 3}
    )


def name_of(arm: glucoloop.Arm) -> str:
    return glucoloop.Arm(arm.controller).label


def best_of(trial: glucoloop.Trial, out: Path) -> glucoloop.Arm:
    """With three digits of each option."""
    tuning = glucoloop.tune(trial, out, workers=1, overwrite=True, objective=OBJECTIVE)
    chosen = tuning.candidates.query("chosen").reset_index()
    arm = tuning.trial.arms[int(chosen["objective"].idxmin())]
    options = {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in arm.options.items()}
    return arm.updated(name=name_of(arm), options=options)


def main() -> None:
    known = list(dict.fromkeys(map(name_of, SEARCH.arms)))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controllers", nargs="*", default=known, metavar="CONTROLLER")
    names = parser.parse_args().controllers
    if unknown := set(names) - set(known):
        parser.error(f"{min(unknown)} is not one of {', '.join(known)}")
    for name in names:
        trial = SEARCH.updated(arms=[each for each in SEARCH.arms if name_of(each) == name])
        best = best_of(small(trial) if name == SLOW else trial, OUT / name)
        kept = glucoloop.load_trial(TUNED_FILE)
        arms = [best if each.label == name else each for each in kept.arms]
        text = trial_text(kept.updated(arms=arms), TUNED_FILE.parent, HEADING)
        TUNED_FILE.write_text(text, "utf-8")
        print(name, best.options, flush=True)


if __name__ == "__main__":
    main()
