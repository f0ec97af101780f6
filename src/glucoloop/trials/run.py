"""Run a trial: plan it, run the shards that its folder lacks, and store them."""

import logging
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

from glucoloop.data.files import locked
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.runtime.provenance import running
from glucoloop.trials.folder import ResultsFolder
from glucoloop.trials.loading import load_trial
from glucoloop.trials.memory import ResultsInMemory
from glucoloop.trials.plan import Plan, PlannedArm, is_long, plan_trial
from glucoloop.trials.report import write_report
from glucoloop.trials.results import REPORT, Results
from glucoloop.trials.reuse import keep_what_stands
from glucoloop.trials.shards import Outcome, run_shard
from glucoloop.trials.trial import Trial

logger = logging.getLogger(__name__)


@shows_progress("Running")
def run_trial(
    trial: Trial | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Results:
    """Run a trial. One that was cut off resumes, and finished arms that are unchanged are kept.

    Args:
        trial: A `Trial`, or a trial file.
        out: The folder for the results. Without one they stay in memory, and can be saved later.
        workers: Processes to use. By default all cores for a big job, and otherwise one.
        overwrite: Replace other results in `out`, once the run has succeeded.
        report: Write the page `report.html` into `out`.
        progress: Is called with the runs done and their total.
    """
    file = None if isinstance(trial, Trial) else Path(trial)
    trial = trial if isinstance(trial, Trial) else load_trial(trial)
    if any(arm.tune for arm in trial.arms):
        logger.warning("arms with the key tune run as they are given; 'glucoloop tune' searches")
    plan = plan_trial(trial, renews_cache=overwrite, file=file)
    checking_workers = choose_workers(workers, worth_starting_ray=False)
    if out is None:
        with closing(_run(plan, plan.shards, workers, progress)) as outcomes:
            return ResultsInMemory(plan, list(outcomes))
    folder = ResultsFolder(Path(out), plan)
    with locked(folder.path), running([arm.ready.plugins for arm in plan.arms]):
        try:
            if keep_what_stands(folder, plan.arms, checking_workers, overwrite=overwrite):
                missing = [(arm, number) for arm in plan.arms for number in folder.missing(arm)]
                with closing(_run(plan, missing, workers, progress)) as outcomes:
                    for outcome, (arm, number) in zip(outcomes, missing, strict=True):
                        folder.keep(arm, number, outcome)
                folder.finish()
            else:
                logger.warning(
                    "%s holds this trial's results already; pass overwrite=True to run it again",
                    folder.path,
                )
            if report and not (folder.path / REPORT).exists():
                write_report(folder.path)
        except KeyboardInterrupt:
            logger.warning("interrupted; start the same run into %s again to resume it", out)
            raise
    return Results(folder.path)


def _run(
    plan: Plan,
    wanted: Sequence[tuple[PlannedArm, int]],
    workers: int | None,
    progress: Progress | None,
) -> Generator[Outcome, None, None]:
    """A shard counts as done once the caller has taken its outcome and asks for more."""
    shards, report = [arm.shards[number] for arm, number in wanted], progress or (lambda *_: None)
    workers = choose_workers(workers, worth_starting_ray=is_long(shards))
    total = sum(len(shard.runs) for arm in plan.arms for shard in arm.shards)
    report(done := total - sum(len(shard.runs) for shard in shards), total)
    with closing(map_shards(run_shard, shards, workers)) as outcomes:
        for outcome in outcomes:
            yield outcome
            report(done := done + len(outcome.summary), total)
