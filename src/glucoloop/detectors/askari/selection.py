"""Section 3.4: the deviance test, and then sequential floating forward selection (Pudil 1994)."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from glucoloop.data.units import FloatArray, IntArray
from glucoloop.detectors.askari.features import FEATURES
from glucoloop.errors import InputError

KEPT_FEATURES = 20
_SIGNIFICANCE = 0.05
_TREES, _DEPTH = 30, 6
_TESTED_ROWS_PER_CLASS = 2000
_JUDGING_SHARE = 0.3


def select_features(
    features: FloatArray, classes: IntArray, count: int = KEPT_FEATURES, rows_per_class: int = 200
) -> pd.DataFrame:
    """Each feature's `p_value`, and its `rank` if it is chosen. Rows are whole and in time order.

    The forest learns from the earlier rows and is judged on the later ones. Both are drawn equally
    from each class, for plain accuracy would reward answering "neither".
    """
    first_judged = round(len(classes) * (1 - _JUDGING_SHARE))
    taught = _balanced(classes[:first_judged], rows_per_class)
    judged = first_judged + _balanced(classes[first_judged:], rows_per_class)
    tested = _balanced(classes, _TESTED_ROWS_PER_CLASS)
    p_values = np.array([deviance_p_value(each, classes[tested]) for each in features[tested].T])
    candidates = np.flatnonzero(p_values <= _SIGNIFICANCE).tolist()
    if not candidates:
        raise InputError("no feature tells the classes apart; give a longer record")

    # A forest can read a meal from quirks, such as the exact basal rate beside a bolus, and would
    # then leave out the plain signal that a network needs.
    strongest = min(candidates, key=p_values.__getitem__)
    candidates.remove(strongest)

    def accuracy(others: tuple[int, ...]) -> float:
        from sklearn.ensemble import RandomForestClassifier

        columns = [strongest, *others]
        forest = RandomForestClassifier(_TREES, max_depth=_DEPTH, random_state=0)
        forest.fit(features[taught][:, columns], classes[taught])
        return float(forest.score(features[judged][:, columns], classes[judged]))

    chosen = [strongest, *floating_forward_selection(accuracy, candidates, count - 1)]
    ranks = [chosen.index(k) + 1 if k in chosen else np.nan for k in range(len(FEATURES))]
    table = pd.DataFrame({"feature": FEATURES, "p_value": p_values, "rank": ranks})
    return table.sort_values(["rank", "p_value"], ignore_index=True)


def chosen_features(selection: pd.DataFrame) -> list[str]:
    return selection.dropna(subset="rank")["feature"].tolist()


def deviance_p_value(feature: FloatArray, classes: IntArray) -> float:
    """Of the fall in deviance, from a multinomial logit without the feature to one with it."""
    from scipy.stats import chi2
    from statsmodels.discrete.discrete_model import MNLogit

    counts = np.unique(classes, return_counts=True)[1]
    if feature.std() < 1e-9 or len(counts) < 2:
        return 1.0
    design = np.column_stack([np.ones(len(feature)), (feature - feature.mean()) / feature.std()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a feature may part two classes wholly
        fitted = MNLogit(classes, design).fit(method="lbfgs", disp=False, skip_hessian=True)
    without = counts @ np.log(counts / len(classes))
    return float(chi2.sf(2 * (fitted.llf - without), len(counts) - 1))


def floating_forward_selection(
    merit_of: Callable[[tuple[int, ...]], float], candidates: Sequence[int], count: int
) -> list[int]:
    """Add the best; then drop the worst for as long as that beats the best set of its size."""
    known = cache(merit_of)

    def merit(members: Sequence[int]) -> float:
        return known(tuple(sorted(members)))

    chosen: list[int] = []
    best_of_size: dict[int, float] = {}
    while len(chosen) < min(count, len(candidates)):
        chosen = max(([*chosen, each] for each in candidates if each not in chosen), key=merit)
        best_of_size[len(chosen)] = max(merit(chosen), best_of_size.get(len(chosen), -np.inf))
        while len(chosen) > 2:
            fewer = max(([k for k in chosen if k != each] for each in chosen[:-1]), key=merit)
            if merit(fewer) <= best_of_size[len(fewer)]:
                break
            chosen, best_of_size[len(fewer)] = fewer, merit(fewer)
    return chosen


def _balanced(classes: IntArray, most: int) -> IntArray:
    generator = np.random.default_rng(0)
    rows = (generator.permutation(np.flatnonzero(classes == k))[:most] for k in np.unique(classes))
    return np.sort(np.concatenate(list(rows)))
