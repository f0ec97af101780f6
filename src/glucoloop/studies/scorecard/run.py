"""Put a controller through the battery: plan each part, run what is missing, and store it."""

import io
import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import glucoloop
from glucoloop.data.files import locked
from glucoloop.errors import InputError, PluginError
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers, keeping_workers, map_shards
from glucoloop.runtime.provenance import running
from glucoloop.runtime.versions import PACKAGE_DIGEST
from glucoloop.settings import SettingError
from glucoloop.sim.patients import select_patients
from glucoloop.studies.scorecard import battery as batteries
from glucoloop.studies.scorecard import folder as files
from glucoloop.studies.scorecard.arms import built_in_arms, require_models_for, scored_arm
from glucoloop.studies.scorecard.card import Scorecard
from glucoloop.studies.scorecard.standings import Standings, Traces
from glucoloop.trials.cache import cache_folder
from glucoloop.trials.folder import ResultsFolder
from glucoloop.trials.plan import Plan, PlannedArm, is_long, plan_trial, rough_duration_s
from glucoloop.trials.repeated_warnings import warning_once
from glucoloop.trials.results import Results
from glucoloop.trials.reuse import keep_what_stands
from glucoloop.trials.shards import Shard, run_shard
from glucoloop.trials.trial import Arm
from glucoloop.tuning.candidates import Candidates

_BUILT_IN_BATCH_RUNS = 64

Plans = Mapping[str, Plan]  # by part

logger = logging.getLogger(__name__)


@shows_progress("Scoring")
def scorecard(
    controller: Any,
    out: str | Path,
    *,
    arm: str | None = None,
    quick: bool = False,
    oref: bool = False,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Scorecard:
    """Score a controller on the fixed battery, beside the tuned built-ins. A cut-off run resumes.

    Args:
        controller: Whatever an `Arm` takes as its controller, an `Arm`, a `Trial` or a trial file.
        out: The folder for the page and the tables.
        arm: The name of the trial's arm to score, if it has several.
        quick: Use the form of the battery that has fewer people.
        oref: Compare with `oref` too, which is slow and needs Node.js.
        workers: Processes to use. By default all cores for a big job, and otherwise one.
        overwrite: Replace another scorecard in `out`, once this one has succeeded.
        progress: Is called with the work done and its total.
    """
    battery, out = batteries.QUICK if quick else batteries.FULL, Path(out)
    checking_workers = choose_workers(workers, worth_starting_ray=False)
    with warning_once():
        own = _plan_scored(battery, scored_arm(controller, arm), overwrite=overwrite)
        built_in = _plan_built_ins(battery, built_in_arms(oref=oref))
        manifest = _manifest(battery, own, built_in)
        with locked(out), running([own[battery.parts[0].name].arms[0].ready.plugins]):
            files.refuse_other_work(out, manifest, overwrite=overwrite)
            folders = {part: ResultsFolder(out / files.PARTS / part, own[part]) for part in own}
            unfinished = {
                part: folder
                for part, folder in folders.items()
                if keep_what_stands(folder, own[part].arms, checking_workers, overwrite=overwrite)
            }
            if not unfinished and files.holds(out, manifest):
                logger.warning(
                    "%s holds this scorecard already; pass overwrite=True to make it again", out
                )
                return Scorecard(out)
            try:
                _complete(out, manifest, own, unfinished, built_in, workers, progress)
            except KeyboardInterrupt:
                logger.warning("interrupted; start the same scorecard into %s to resume it", out)
                raise
    return Scorecard(out)


def _plan_scored(battery: batteries.Battery, arm: Arm, *, overwrite: bool) -> Plans:
    trials = {part.name: battery.trial(part, [arm], traces=True) for part in battery.parts}
    require_models_for(arm, {p.name for e in trials.values() for p in select_patients(e.patients)})
    try:
        return {part: plan_trial(each, renews_cache=overwrite) for part, each in trials.items()}
    except SettingError as error:  # its place among the arms is not the one in the user's file
        problem = SettingError(error.problem, error.location[2:])
        raise InputError(f"arm {arm.label!r}: {problem}") from error


def _plan_built_ins(battery: batteries.Battery, arms: Sequence[Arm]) -> Plans:
    trials = {part.name: battery.trial(part, arms, traces=False) for part in battery.parts}
    try:
        return {
            part: plan_trial(each, renews_cache=False, batch_runs=_BUILT_IN_BATCH_RUNS)
            for part, each in trials.items()
        }
    except SettingError as error:  # as when oref is not installed
        raise InputError(error.problem) from error


def _manifest(battery: batteries.Battery, own: Plans, built_in: Plans) -> dict[str, Any]:
    first = battery.parts[0].name
    by_arm = list(zip(*([*own[part].arms, *built_in[part].arms] for part in own), strict=True))
    arms = []
    for in_parts in by_arm:
        # What differs between the parts is the battery's: the prescription and the run-in's life.
        described = dict(in_parts[0].ready.described)
        del described["prescription_scale"]
        if any(each.ready.described.get("run_in") != described.get("run_in") for each in in_parts):
            described["run_in"] = {k: v for k, v in described["run_in"].items() if k != "scenario"}
        arms.append(described)
    return {
        "format_version": files.FORMAT_VERSION,
        "package_version": glucoloop.__version__,
        "source_digest": PACKAGE_DIGEST,
        "library_versions": own[first].library_versions | built_in[first].library_versions,
        "battery": battery.described(),
        "arms": arms,
        "arm_keys": {e[0].name: digest_of([arm.key for arm in e]).value for e in by_arm},
        "oracle_arms": own[first].oracle_arms,
    }


def _complete(
    out: Path,
    manifest: Mapping[str, Any],
    own: Plans,
    unfinished: Mapping[str, ResultsFolder],
    built_in: Plans,
    workers: int | None,
    progress: Progress | None,
) -> None:
    """Run what is missing. Nothing in `out` is replaced before all of it has run."""
    missing = [
        (part, number)
        for part, folder in unfinished.items()
        for number in folder.missing(own[part].arms[0])
    ]
    # Arm by arm, so that no worker waits for a slow arm's result with only quick ones in hand.
    rivals = [(part, arm) for part, plan in built_in.items() for arm in plan.arms]
    rivals.sort(key=lambda each: each[1].name)
    store = _built_ins_folder(out)
    stored = {(part, arm.name): Candidates(store, 1).current(arm) for part, arm in rivals}
    lacking = [(part, arm) for part, arm in rivals if stored[part, arm.name] is None]
    shards = [own[part].arms[0].shards[number] for part, number in missing]
    waiting = [*shards, *(shard for _, arm in lacking for shard in arm.shards)]
    workers = choose_workers(workers, worth_starting_ray=is_long(waiting))
    advance = _progress_through(waiting, progress)
    with keeping_workers(workers):
        # The scored arm goes first, so that a mistake in it shows at once.
        with closing(map_shards(run_shard, shards, workers)) as outcomes:
            for (part, number), shard in zip(missing, shards, strict=True):
                try:
                    outcome = next(outcomes)
                except PluginError as error:
                    raise PluginError(f"in the part {part}: {error}") from error
                unfinished[part].keep(own[part].arms[0], number, outcome)
                advance([shard])
        with closing(Candidates(store, workers).tried([arm for _, arm in lacking])) as summaries:
            for (part, arm), summary in zip(lacking, summaries, strict=True):
                if isinstance(summary, str):
                    raise PluginError(f"in the part {part}: {summary}")
                stored[part, arm.name] = summary
                advance(arm.shards)
        files.write_manifest(out, manifest, complete=False)  # until the last file is in its place
        for folder in unfinished.values():
            folder.finish()
        results = {part: Results(out / files.PARTS / part) for part in own}
        standings = _standings(manifest, results, stored)
        traces = _worst_traces(standings, results, built_in, workers)
    files.write_files(out, manifest, standings, traces)


def _built_ins_folder(out: Path) -> Path:
    """In the cache. Without one they lie in `out`, so that a run can still resume."""
    if folder := cache_folder("scorecards"):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return out / ".built-ins"


def _progress_through(
    shards: Sequence[Shard], progress: Progress | None
) -> Callable[[Sequence[Shard]], None]:
    """By time and not by runs, since an arm with a run-in takes far longer than the others."""

    def rough_ms(some: Sequence[Shard]) -> int:
        return sum(math.ceil(1000 * rough_duration_s(each)) for each in some)

    done, total = 0, rough_ms(shards)

    def advance(finished: Sequence[Shard]) -> None:
        nonlocal done
        done += rough_ms(finished)
        if progress and total:
            progress(done, total)

    advance([])
    return advance


def _standings(
    manifest: Mapping[str, Any], own: Mapping[str, Results], built_in: Mapping[tuple[str, str], Any]
) -> Standings:
    name, *others = (each["name"] for each in manifest["arms"])
    parts = {
        part: pd.concat([results.summary, *(built_in[part, arm] for arm in others)])
        for part, results in own.items()
    }
    summary = pd.concat(parts, names=["part"]).reset_index("part").reset_index(drop=True)
    price = manifest["battery"]["rescue_price"] * summary["rescue_g_per_day"]
    summary.insert(3, "score", summary["gri"] + price)
    return Standings(manifest["battery"], name, summary)


def _worst_traces(
    standings: Standings, own: Mapping[str, Results], built_in: Plans, workers: int
) -> Traces:
    """The scored arm's as they were stored. The best built-in's runs are simulated again."""
    runs = list(zip(standings.worst_runs["part"], standings.worst_runs["patient"], strict=True))
    traces = {(part, standings.name, who): own[part].traces(patient=who) for part, who in runs}
    rivals = {p: arm for p in built_in for arm in built_in[p].arms if arm.name == standings.rival}
    shards = [_traced(rivals[part], who) for part, who in runs]
    with closing(map_shards(run_shard, shards, workers)) as outcomes:
        for (part, who), outcome in zip(runs, outcomes, strict=True):
            traces[part, standings.rival, who] = pd.read_parquet(io.BytesIO(outcome.traces or b""))
    return traces


def _traced(arm: PlannedArm, patient: str) -> Shard:
    shard, run = next((s, run) for s in arm.shards for run in s.runs if run[0].name == patient)
    return replace(shard, runs=[run], keeps_traces=True)
