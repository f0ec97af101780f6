"""Episodes of low and high glucose (Battelino 2023)."""

from typing import NamedTuple

import numpy as np

from glucoloop.data.units import BoolArray, FloatArray

MIN_DURATION_MIN = 15.0
MAX_BRIDGED_GAP_MIN = 45.0
_CLOCK_JITTER_MIN = 0.5


class Episode(NamedTuple):
    start_min: float
    end_min: float


def find_episodes(
    time_min: FloatArray, is_beyond: BoolArray, interval_min: FloatArray
) -> list[Episode]:
    """Spells of 15 minutes or more beyond a threshold. 15 minutes back, or a long gap, ends one.

    The arguments have an entry for each reading. A reading stands for its sensor's interval.
    """
    if not is_beyond.any():
        return []
    after_gap = np.diff(time_min, prepend=-np.inf) > MAX_BRIDGED_GAP_MIN
    firsts = np.flatnonzero(after_gap | np.diff(is_beyond, prepend=is_beyond[0]))
    lasts = np.append(firsts[1:], len(time_min)) - 1
    episodes: list[Episode] = []
    is_open = False
    spells = (
        time_min[firsts],
        (time_min + interval_min)[lasts],
        is_beyond[firsts],
        after_gap[firsts],
    )
    for start_min, end_min, is_out, follows_gap in zip(*(a.tolist() for a in spells), strict=True):
        is_long = end_min - start_min >= MIN_DURATION_MIN - _CLOCK_JITTER_MIN
        is_open &= not follows_gap
        if not is_out:
            is_open &= not is_long
        elif is_open:
            episodes[-1] = episodes[-1]._replace(end_min=end_min)
        elif is_long:
            episodes.append(Episode(start_min, end_min))
            is_open = True
    return episodes


def count_reaching(episodes: list[Episode], severe: list[Episode]) -> int:
    """How many of `episodes` hold a `severe` one: an excursion through two levels counts once."""
    starts_min = [each.start_min for each in episodes]
    return len(set(np.searchsorted(starts_min, [each.start_min for each in severe], "right")))
