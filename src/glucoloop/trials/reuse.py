"""Decide which stored shards a run may keep, and refuse to replace other work unasked."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from glucoloop.errors import InputError
from glucoloop.runtime.parallel import map_shards
from glucoloop.runtime.provenance import Provenance
from glucoloop.trials.folder import ResultsFolder, Stored
from glucoloop.trials.plan import PlannedArm
from glucoloop.trials.shards import run_shard

_CURE = "choose another folder or pass overwrite=True"

logger = logging.getLogger(__name__)


def keep_what_stands(
    folder: ResultsFolder, arms: Sequence[PlannedArm], workers: int, *, overwrite: bool
) -> bool:
    """Begin a run with the stored shards that still hold. False if there is nothing to do."""
    kept = _unchanged_arms(folder, arms, overwrite=overwrite)
    if len(kept) == len(arms) and folder.has_tables():
        return False
    if not overwrite and (file := folder.foreign_file()):
        raise InputError(f"{file} exists already; {_CURE}")
    if not overwrite and folder.unfinished_keys() - {each.key for each in arms}:
        raise InputError(f"{folder.path} holds part of a run of other settings or code; {_CURE}")
    folder.begin(overwrite=overwrite)
    _drop_outdated_shards(folder, [arm for arm in arms if all(arm is not k for k in kept)], workers)
    for arm in kept:
        folder.take_over(arm)
    return True


def _unchanged_arms(
    folder: ResultsFolder, arms: Sequence[PlannedArm], *, overwrite: bool
) -> list[PlannedArm]:
    """Those of `arms` whose finished results in `folder` stand."""
    finished, planned = folder.finished_arms(), {each.key: each for each in arms}
    changes = {
        name: _change(folder.finished(planned[key]), planned[key])
        if key in planned
        else "this trial lacks it, or gives it other settings or library versions"
        for name, key in finished.items()
    }
    changed = [name for name, change in changes.items() if change]
    if changed and not overwrite:
        raise InputError(
            f"{folder.path} holds results of other settings or code "
            f"(arm {changed[0]!r}: {changes[changed[0]]}); {_CURE}"
        )
    if overwrite and not changed and len(finished) == len(arms):
        return []  # nothing else can be meant than to run it all again
    kept = []
    for arm in (planned[key] for name, key in finished.items() if name not in changed):
        if reason := _unknown(folder.finished(arm)):
            logger.warning("arm %r is run again, as it may have changed: %s", arm.label, reason)
        elif folder.is_whole(arm):
            kept.append(arm)
    return kept


def _drop_outdated_shards(folder: ResultsFolder, arms: Sequence[PlannedArm], workers: int) -> None:
    """Of a run that was cut off."""
    for arm in arms:
        if not (stored := folder.unfinished(arm)):
            continue
        change = _change(stored, arm)
        if not change and (reason := _unknown(stored)):
            logger.warning(
                "arm %r: checking the first day of its stored runs: %s", arm.label, reason
            )
            change = _change_on_first_day(stored, arm, workers)
        if change:
            logger.warning("arm %r starts again: %s", arm.label, change)
            folder.drop_unfinished(arm)


def _change(stored: Sequence[Stored], arm: PlannedArm) -> str:
    if not stored:
        return "the record of how it was made is lost"
    distinct = {each.provenance for each in stored}
    changes = (Provenance.from_json(each).change(arm.ready.code) for each in sorted(distinct))
    return next(filter(None, changes), "")


def _unknown(stored: Sequence[Stored]) -> str:
    return next(
        filter(None, (Provenance.from_json(each.provenance).unknown for each in stored)), ""
    )


def _change_on_first_day(stored: Sequence[Stored], arm: PlannedArm, workers: int) -> str:
    shards = [
        replace(arm.shards[each.number], days=1, keeps_traces=False, outcomes={}) for each in stored
    ]
    with closing(map_shards(run_shard, shards, workers)) as outcomes:
        is_same = all(
            old.first_day_digest == new.first_day_digest
            for old, new in zip(stored, outcomes, strict=True)
        )
    return "" if is_same else "it no longer gives the same doses"
