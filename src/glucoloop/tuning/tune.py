"""Tune a trial's arms on some people, and report on the trial's own."""

import json
import logging
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from glucoloop.data.display import axes_or_new, notebook_html
from glucoloop.data.files import locked, replacing, replacing_files
from glucoloop.data.tables import write_table
from glucoloop.errors import InputError
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers, keeping_workers
from glucoloop.runtime.provenance import running
from glucoloop.runtime.versions import library_versions
from glucoloop.settings import SettingError, errors_at
from glucoloop.sim.patients import samples_like, select_patients
from glucoloop.trials.loading import errors_in, find_plugins, load_trial
from glucoloop.trials.own_outcomes import find_outcomes
from glucoloop.trials.plan import PlannedArm, is_long, plan_trial
from glucoloop.trials.repeated_warnings import warning_once
from glucoloop.trials.results import REPORT, Results
from glucoloop.trials.run import run_trial
from glucoloop.trials.trial import MAX_ARMS, Arm, Trial
from glucoloop.tuning.candidates import Candidates
from glucoloop.tuning.objective import Objective
from glucoloop.tuning.search import OUTCOMES, ROUND, ArmSearch
from glucoloop.tuning.trial_file import trial_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
TUNED, MANIFEST, RESULTS = "tuned.toml", "tuning.json", "results"
_TABLES = ("candidates", "comparison", "importance")
_CANDIDATES = ".candidates"
_TUNING_PEOPLE = 32
_FIRST_TUNING_SEED = 900_000_000  # far from the seeds that people choose
_BATCH_PATIENT_DAYS = 7200

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Tuning:
    """What a search found.

    Attributes:
        trial: The trial with the tuned options filled in.
        comparison: For each arm, as given and tuned, its means on the people that it was tuned on
            (the columns tuning_...) beside those on the trial's own (report_...).
        candidates: A row for each candidate, with its options and its means on the tuning people.
        importance: For each arm and option, by how much the tuned arm's objective rises on the
            tuning people if that option alone goes back to its given value.
        results: Those of the trial's own people and seed, with each arm as given and tuned.
    """

    trial: Trial
    comparison: pd.DataFrame
    candidates: pd.DataFrame
    importance: pd.DataFrame
    results: Results

    def __repr__(self) -> str:
        return f"<tuning of {', '.join(self.comparison['arm'].unique())}>"

    def _repr_html_(self) -> str:
        from glucoloop.reports.comparison import safety_warnings
        from glucoloop.reports.tuning_page import side_by_side, tuning_warnings

        header, rows = side_by_side(self.comparison)
        tuned = self.candidates[self.candidates["chosen"]].set_index("arm")
        keys = zip(self.importance["arm"], self.importance["option"], strict=True)
        options = self.importance.assign(tuned=[tuned.loc[arm, option] for arm, option in keys])
        return notebook_html(
            "Tuning",
            *tuning_warnings(self.comparison, self.candidates),
            *safety_warnings(self.results.summary),
            "True glucose, mean over the trial's own people | over those that were tuned on:",
            pd.DataFrame(rows, columns=header).set_index(header[0]),
            "The tuned options, and how much the objective rises without each:",
            options.set_index(["arm", "option"])[["tuned", "objective_rise"]],
        )

    def plot_candidates(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each candidate's time in range against its time below 70, on the tuning people.

        A ring is an arm as given, and a star as tuned. Draws on the matplotlib axes `ax`, or on new
        ones, and returns them.
        """
        from glucoloop.reports.tuning_page import draw_frontiers

        draw_frontiers(axes := axes_or_new(ax), self.candidates)
        return axes

    def plot_importance(self, *, ax: "Axes | None" = None) -> "Axes":
        """`importance` as bars, on the matplotlib axes `ax` or new ones; returns them."""
        rows, axes = range(len(self.importance)), axes_or_new(ax, 1 + 0.3 * len(self.importance))
        axes.barh(rows, self.importance["objective_rise"])
        labels = self.importance["arm"] + ": " + self.importance["option"]
        axes.set_yticks(rows, labels, parse_math=False)
        axes.set(xlabel="Rise of the objective without its tuning", ylim=(len(rows) - 0.5, -0.5))
        return axes


@shows_progress("Tuning")
def tune(
    trial: Trial | str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **search: Any,
) -> Tuning:
    """Search the ranges of every arm that has the key `tune`. A search that was cut off resumes.

    Args:
        trial: A `Trial`, or a trial file. Its patients and seed are used for the report alone.
        out: The folder for `tuned.toml`, the tables, the page and the report's results.
        workers: Processes to use. By default all cores for a big job, and otherwise one.
        overwrite: Replace another tuning in `out`, once this one has succeeded.
        progress: Is called with the candidates done and their total.
        **search: Keys that replace those of the trial's table `tuning`, such as `budget`.
    """
    file, out = None if isinstance(trial, Trial) else Path(trial), Path(out)
    trial = trial if isinstance(trial, Trial) else load_trial(trial)
    with warning_once():
        with errors_in(file):
            folders = [*([file.absolute().parent] if file else []), Path.cwd()]
            trial = trial.updated(tuning=search, outcomes=find_outcomes(trial.outcomes, folders))
            with errors_at("tuning"):
                objective = Objective(trial.tuning, folders, list(trial.outcomes))
                training = _on_other_people(trial)
            searches = _searches(trial, training, objective)
        shards = [shard for each in searches for shard in [*each.given.shards] * each.budget]
        workers = choose_workers(workers, worth_starting_ray=is_long(shards))
        about = _described(trial, training, objective, searches)
        report = progress or (lambda done, total: None)
        total = sum(each.budget for each in searches) + 1  # the report's trial is the last step
        with (
            locked(out),
            running([each.given.ready.plugins for each in searches]),
            keeping_workers(min(workers, ROUND * len(searches))),
        ):
            candidates = _begin(out, about, searches, workers, overwrite=overwrite)
            try:
                _search(searches, candidates, lambda done: report(done, total))
                importance = _importance(searches, candidates, objective)
                tuning = _conclude(
                    trial, out, about, searches, objective, importance, workers, overwrite=overwrite
                )
            except KeyboardInterrupt:
                logger.warning("interrupted; start the same search into %s again to resume it", out)
                raise
    report(total, total)
    return tuning


def _on_other_people(trial: Trial) -> Trial:
    """The trial that candidates are tried in."""
    search, reported = trial.tuning, select_patients(trial.patients)
    seed = _FIRST_TUNING_SEED + search.seed % 10**8
    patients = search.patients or samples_like(reported, _TUNING_PEOPLE, seed)
    with errors_at("patients"):
        both = {p.name for p in select_patients(patients)} & {p.name for p in reported}
        if both:
            raise InputError(f"{min(both)} is in the trial too; tune on others than it reports on")
    seed += seed == trial.seed
    days = search.days or trial.days
    return trial.updated(seed=seed, days=days, patients=patients, replicates=1, traces=False)


def _searches(trial: Trial, training: Trial, objective: Objective) -> list[ArmSearch]:
    def plan(arm: Arm) -> PlannedArm:
        size = max(min(_BATCH_PATIENT_DAYS // training.days, 256), 1)
        try:
            alone = training.updated(arms=[arm])
            in_each = plan_trial(alone, renews_cache=False, batch_runs=size).arms
        except SettingError as error:  # it is the first arm of this trial alone
            raise SettingError(error.problem, error.location[2:]) from error
        # A candidate is judged on all the scenarios together.
        digest = "".join(each.settings_digest for each in in_each)
        shards = [shard for each in in_each for shard in each.shards]
        return replace(in_each[0], settings_digest=digest, shards=shards)

    if not any(arm.tune for arm in trial.arms):
        raise SettingError("none has the key tune; add tune = true to those to search", ["arms"])
    if len(trial.variants()) > MAX_ARMS // 2:
        raise SettingError(f"a tuning takes up to {MAX_ARMS // 2}", ["arms"])
    plan_trial(trial, renews_cache=False)  # a mistake in the report's trial should not show last
    searches = []
    for index, arm in trial.variants():
        with errors_at("arms", index):
            found = find_plugins(arm, [Path.cwd()])
            searches.append(
                ArmSearch(found, plan, objective, trial.tuning.budget, trial.tuning.seed)
            )
    return searches


def _described(
    trial: Trial, training: Trial, objective: Objective, searches: Sequence[ArmSearch]
) -> dict[str, Any]:
    def sizes(each: Trial) -> dict[str, Any]:
        names = [patient.name for patient in select_patients(each.patients)]
        return {
            "patients": names,
            "days": each.days,
            "seed": each.seed,
            "replicates": each.replicates,
        }

    about = {
        "format_version": FORMAT_VERSION,
        "objective": str(objective),
        "budget": trial.tuning.budget,
        "seed": trial.tuning.seed,
        "tuned_on": sizes(training),
        "reported_on": sizes(trial),
        "ranges": {each.arm.label: each.described_ranges() for each in searches},
        "library_versions": library_versions(also=["cmaes"]),
    }
    arms = [(each.given.key, each.given.ready.code.digest) for each in searches]
    return about | {"fingerprint": digest_of((about, arms, objective.function)).value}


def _begin(
    out: Path,
    about: Mapping[str, Any],
    searches: Sequence[ArmSearch],
    workers: int,
    *,
    overwrite: bool,
) -> Candidates:
    """Candidates that were tried before are kept where they still hold, whatever the search."""
    try:
        earlier = json.loads((out / MANIFEST).read_text("utf-8"))["fingerprint"]
    except (OSError, ValueError, LookupError, TypeError):
        earlier = None
    is_same = earlier == about["fingerprint"]
    for name in (TUNED, MANIFEST, REPORT, RESULTS, *(f"{each}.csv" for each in _TABLES)):
        if (out / name).exists() and not (overwrite or is_same):
            raise InputError(
                f"{out / name} is of other work; choose another folder or pass overwrite=True"
            )
    unfinished = out / _CANDIDATES / "unfinished"
    if overwrite and is_same and not unfinished.exists():
        shutil.rmtree(out / _CANDIDATES, ignore_errors=True)
    candidates = Candidates(out / _CANDIDATES, workers)
    for each in searches:
        candidates.check_unfollowed(each.given, resumes=unfinished.exists())
    with replacing(unfinished) as partial:
        partial.touch()
    return candidates


def _search(
    searches: Sequence[ArmSearch], candidates: Candidates, progress: Callable[[int], None]
) -> None:
    progress(done := 0)
    while proposed := [(each, arm) for each in searches for arm in each.propose()]:
        with closing(candidates.tried([arm for _, arm in proposed])) as outcomes:
            for (each, _), tried in zip(proposed, outcomes, strict=True):
                each.take(tried)
                progress(done := done + 1)


def _importance(
    searches: Sequence[ArmSearch], candidates: Candidates, objective: Objective
) -> pd.DataFrame:
    rows = []
    for each in searches:
        reverted, best = (
            each.without_each_change(),
            each.table().query("chosen")["objective"].item(),
        )
        tried = candidates.tried(list(reverted.values()))
        rises = [math.nan if isinstance(s, str) else objective.value(s) - best for s in tried]
        order = pd.Series(rises, list(reverted), float).sort_values(ascending=False, kind="stable")
        rows += [(each.arm.label, *item) for item in order.items()]
    return pd.DataFrame(rows, columns=["arm", "option", "objective_rise"])


def _conclude(
    trial: Trial,
    out: Path,
    about: Mapping[str, Any],
    searches: Sequence[ArmSearch],
    objective: Objective,
    importance: pd.DataFrame,
    workers: int,
    *,
    overwrite: bool,
) -> Tuning:
    from glucoloop.reports.tuning_page import tuning_page

    tuned = trial.updated(arms=[each.best()[1] for each in searches])
    comment = [
        f"Tuned for {objective}, with {trial.tuning.budget} candidates for each arm.",
        f"{MANIFEST} says on whom. No tuning saw this trial's patients.",
    ]
    text, file = trial_text(tuned, out, comment), out / TUNED
    if file.exists() and not overwrite and file.read_text("utf-8") != text:
        raise InputError(
            f"{file} differs from this search's result; move it or pass overwrite=True"
        )
    candidates = pd.concat([each.table() for each in searches], ignore_index=True)
    comparison, results = _compare(trial, searches, candidates, objective, workers)
    tuning = Tuning(tuned, comparison, candidates, importance, results)
    with replacing_files(out) as new:
        (new / TUNED).write_text(text, "utf-8")
        (new / MANIFEST).write_text(json.dumps(about, indent=2) + "\n", "utf-8")
        for name in _TABLES:
            write_table([getattr(tuning, name)], new / f"{name}.csv")
        tuning_page(about, comparison, candidates, importance, results.summary).write(new / REPORT)
        results.save(out / RESULTS, overwrite=True, report=False)
    (out / _CANDIDATES / "unfinished").unlink()
    return tuning


def _compare(
    trial: Trial,
    searches: Sequence[ArmSearch],
    candidates: pd.DataFrame,
    objective: Objective,
    workers: int,
) -> tuple[pd.DataFrame, Results]:
    """An arm that failed as it was given is reported as tuned only."""
    by_number, arms, rows = candidates.set_index(["arm", "candidate"]), [], []
    for each in searches:
        name, (number, best) = each.arm.label, each.best()
        versions = [
            ("given", 0, each.arm),
            ("tuned", number, best.updated(name=f"{name[:190]}, tuned")),
        ]
        for setting, number, arm in versions[: 1 + (each.budget > 1)]:
            tried: Any = by_number.loc[name, number]
            if pd.isna(tried["failure"]):
                means = {
                    f"tuning_{key}": tried[key] for key in ("objective", *OUTCOMES, "within_limits")
                }
                rows.append({"arm": name, "setting": setting, "arm_in_results": arm.label, **means})
                arms.append(arm)
    results = run_trial(trial.updated(arms=arms, traces=False), workers=workers)
    for row in rows:
        own = results.summary[results.summary["arm"] == row["arm_in_results"]]
        means = {"objective": objective.value(own), **own[OUTCOMES].mean().to_dict()}
        means["within_limits"] = not objective.excess(own)
        row |= {f"report_{key}": value for key, value in means.items()}
    return pd.DataFrame(rows), results
