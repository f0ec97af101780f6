"""Fuzzy C-means with partial distances (section 2.3), for series that have blanks (NaN)."""

from typing import NamedTuple

import numpy as np

from glucoloop.data.units import FloatArray, IntArray

FUZZINESS = 2  # m; the memberships here and in tracking.py are written for this value
MAX_CLUSTERS = 8
TINY_DISTANCE = 1e-9  # keeps a series that equals a prototype from dividing by zero
_STARTS = 3
_MAX_ITERATIONS = 200
_SETTLED = 1e-4
_FEWEST_MEMBERS = 5
_MEMBERS_PER_ROOT = 2.0


class Clustering(NamedTuple):
    prototypes: FloatArray  # cluster x sample
    memberships: FloatArray  # series x cluster
    cost: float  # eq. 12

    @property
    def labels(self) -> IntArray:
        return np.asarray(self.memberships.argmax(axis=1))


def squared_distances(series: FloatArray, prototypes: FloatArray) -> FloatArray:
    """Eqs. 13 and 14, from each series to each prototype."""
    is_known, has_value = 1.0 - np.isnan(series), 1.0 - np.isnan(prototypes)
    series, prototypes = np.nan_to_num(series), np.nan_to_num(prototypes)
    squares = series**2 @ has_value.T - 2 * series @ prototypes.T + is_known @ prototypes.T**2
    factor = series.shape[1] / (is_known @ has_value.T)
    return np.asarray(factor**2 * np.maximum(squares, TINY_DISTANCE))


def weighted_means(series: FloatArray, memberships: FloatArray) -> FloatArray:
    """The prototypes. A sample that is blank in every series stays blank."""
    weights = memberships.T**FUZZINESS
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.nan_to_num(series) / (weights @ ~np.isnan(series)))


def fuzzy_c_means(series: FloatArray, count: int) -> Clustering:
    """The best of a few starts, which are the same on every call."""
    random = np.random.default_rng(count)
    attempts = (_converged(series, _first_guess(series, count, random)) for _ in range(_STARTS))
    best = min(attempts, key=lambda each: each.cost)
    lowest_first = np.argsort(np.nanmean(best.prototypes, axis=1))
    return Clustering(best.prototypes[lowest_first], best.memberships[:, lowest_first], best.cost)


def fukuyama_sugeno(clustering: Clustering) -> float:
    """Scatter within the clusters less scatter between them. Lower is better."""
    centre = clustering.prototypes.mean(axis=0, keepdims=True)
    separation = squared_distances(clustering.prototypes, centre)[:, 0]
    return clustering.cost - float((clustering.memberships**FUZZINESS).sum(axis=0) @ separation)


def cluster(series: FloatArray, max_count: int = MAX_CLUSTERS) -> Clustering:
    """The clustering with the best index among those whose every cluster can carry a model."""
    fewest = max(_FEWEST_MEMBERS, _MEMBERS_PER_ROOT * np.sqrt(len(series)))
    counts = range(2, min(max_count, int(len(series) / fewest)) + 1)
    eligible = [
        each
        for each in (fuzzy_c_means(series, count) for count in counts)
        if np.bincount(each.labels, minlength=len(each.prototypes)).min() >= fewest
    ]
    return min(eligible, key=fukuyama_sugeno) if eligible else fuzzy_c_means(series, 1)


def _first_guess(series: FloatArray, count: int, random: np.random.Generator) -> FloatArray:
    """First prototypes, drawn as in k-means++ (Arthur and Vassilvitskii 2007)."""
    mean = weighted_means(series, np.ones((len(series), 1)))
    candidates = np.where(np.isnan(series), mean, series)
    chosen = [int(random.integers(len(series)))]
    while len(chosen) < count:
        nearest = squared_distances(candidates, candidates[chosen]).min(axis=1)
        chosen.append(int(random.choice(len(series), p=nearest / nearest.sum())))
    return candidates[chosen]


def _converged(series: FloatArray, prototypes: FloatArray) -> Clustering:
    """`squared_distances` and `weighted_means` in turns, with all that stays the same done once."""
    is_known, has_value = 1.0 - np.isnan(series), 1.0 - np.isnan(prototypes)
    values, means = np.nan_to_num(series), np.nan_to_num(prototypes)
    own_squares, is_blank = values**2 @ has_value.T, 1 - has_value
    factor = (series.shape[1] / (is_known @ has_value.T)) ** 2
    memberships = np.zeros((len(series), len(prototypes)))
    for _ in range(_MAX_ITERATIONS):
        squares = own_squares - 2 * (values @ means.T) + is_known @ means.T**2
        closeness = 1 / (factor * np.maximum(squares, TINY_DISTANCE))
        before, memberships = memberships, closeness / closeness.sum(axis=1, keepdims=True)
        weights = memberships.T**FUZZINESS
        means = weights @ values / (weights @ is_known + is_blank)
        if np.abs(memberships - before).max() < _SETTLED:
            break
    prototypes = weighted_means(series, memberships)
    cost = (memberships**FUZZINESS * squared_distances(series, prototypes)).sum()
    return Clustering(prototypes, memberships, float(cost))
