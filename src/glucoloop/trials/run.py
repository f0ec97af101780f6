"""Run a trial: plan it, run the shards that its folder lacks, and store them."""

import logging
from contextlib import closing
from pathlib import Path

from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.runtime.provenance import running
from glucoloop.trials.folder import ResultsFolder
from glucoloop.trials.plan import Plan, is_long, plan_trial
from glucoloop.trials.report import write_report
from glucoloop.trials.results import REPORT, Results
from glucoloop.trials.reuse import keep_what_stands
from glucoloop.trials.shards import run_shard
from glucoloop.trials.trial import Trial, load_trial

logger = logging.getLogger(__name__)


def run_trial(
    trial: Trial | str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Run a trial. One that was cut off resumes, and finished arms that are unchanged are kept.

    Args:
        trial: A `Trial`, or a trial file.
        out: The folder for the results and the report.
        workers: Processes to use. By default all cores for a big job, and otherwise one.
        overwrite: Replace other results in `out`, once the run has succeeded.
        progress: Is called with the runs done and their total.
    """
    file = None if isinstance(trial, Trial) else Path(trial)
    trial = trial if isinstance(trial, Trial) else load_trial(trial)
    plan = plan_trial(trial, renews_cache=overwrite, file=file)
    folder = ResultsFolder(Path(out), plan)
    checking_workers = choose_workers(workers, worth_starting_ray=False)
    with folder.locked(), running([arm.ready.plugins for arm in plan.arms]):
        try:
            if keep_what_stands(folder, plan.arms, checking_workers, overwrite=overwrite):
                _run_missing(plan, folder, workers, progress or (lambda done, total: None))
                folder.finish()
            if not (folder.path / REPORT).exists():
                write_report(folder.path)
        except KeyboardInterrupt:
            logger.warning("interrupted; start the same run into %s again to resume it", out)
            raise
    return Results(folder.path)


def _run_missing(
    plan: Plan, folder: ResultsFolder, workers: int | None, progress: Progress
) -> None:
    missing = [(arm, number) for arm in plan.arms for number in folder.missing(arm)]
    shards = [arm.shards[number] for arm, number in missing]
    workers = choose_workers(workers, worth_starting_ray=is_long(shards))
    total = sum(len(shard.runs) for arm in plan.arms for shard in arm.shards)
    done = total - sum(len(shard.runs) for shard in shards)
    progress(done, total)
    with closing(map_shards(run_shard, shards, workers)) as outcomes:
        for (arm, number), outcome in zip(missing, outcomes, strict=True):
            folder.keep(arm, number, outcome)
            done += len(outcome.summary)
            progress(done, total)
