"""Small classifiers kept as plain matrices, and a choice among them by which inputs are known."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray, IntArray

_MEMBERS = 3
_HIDDEN = 16
_UPDATES, _BATCH_ROWS = 700, 256
_FEWEST_POSITIVES = 6
_MOST_SD = 6.0  # an input is held within this of its mean


class Examples(NamedTuple):
    inputs: FloatArray  # NaN where a signal is missing
    is_positive: BoolArray
    kept_share: FloatArray  # the chance that a row is trained on: 0 never, and little if it is easy
    cost: FloatArray | float = 1.0  # of being wrong about it


def fit_committees(
    examples: Examples, choices: Sequence[IntArray], penalty: float
) -> tuple[list[dict[str, Any]], FloatArray]:
    """A committee for each choice of columns that has the data; and every row's probability from
    the member that was not trained on it. The first has a hidden layer; the spares are linear."""
    inputs, is_positive, kept_share, cost = examples
    weights = cost / np.maximum(kept_share, 1e-9)
    is_kept = np.random.default_rng(0).random(len(inputs)) < kept_share
    # Whole days, dealt in turn, so that every member meets every season of the record.
    fold = np.arange(len(inputs)) // STEPS_PER_DAY % _MEMBERS
    committees: list[dict[str, Any]] = []
    unseen = np.full(len(inputs), np.nan)
    for columns in choices:
        is_known = ~np.isnan(inputs[:, columns]).any(axis=1)
        is_used = is_kept & is_known
        if min((is_used & side).sum() for side in (is_positive, ~is_positive)) < _FEWEST_POSITIVES:
            continue
        known = inputs[is_used][:, columns]
        committee = {"columns": columns, "mean": known.mean(0), "sd": known.std(0) + 1e-3}
        scaled, targets = _scaled(committee, inputs[is_used]), is_positive[is_used]
        members = []
        for member in range(_MEMBERS):
            rows = fold[is_used] != member
            if len(np.unique(targets[rows])) < 2:
                rows[:] = True
            data = scaled[rows], targets[rows], weights[is_used][rows]
            members.append(_linear(*data) if committees else _perceptron(*data, penalty, member))
        committee["layers"] = [np.array(each) for each in zip(*members, strict=True)]
        committees.append(committee)
        open_rows = np.flatnonzero(is_known & np.isnan(unseen))
        votes = _log_odds(committee, inputs[open_rows])
        unseen[open_rows] = expit(votes[fold[open_rows], np.arange(len(open_rows))])
    return committees, unseen


def probability_of(committees: Sequence[dict[str, Any]], inputs: FloatArray) -> FloatArray:
    """Each row by the first committee whose inputs are all known; NaN if there is none."""
    probability = expit(_log_odds(committees[0], inputs).sum(axis=0) / _MEMBERS)
    if len(committees) > 1 and (is_open := np.isnan(probability)).any():
        probability[is_open] = probability_of(committees[1:], inputs[is_open])
    return np.asarray(probability)


def _scaled(committee: dict[str, Any], inputs: FloatArray) -> FloatArray:
    scaled = (inputs[:, committee["columns"]] - committee["mean"]) / committee["sd"]
    return np.asarray(np.minimum(np.maximum(scaled, -_MOST_SD), _MOST_SD))


def _log_odds(committee: dict[str, Any], inputs: FloatArray) -> FloatArray:
    """A row for each member."""
    values, layers = _scaled(committee, inputs), committee["layers"]
    for index in range(0, len(layers), 2):
        values = (np.maximum(values, 0) if index else values) @ layers[index]
        values += layers[index + 1][:, None]
    return values[:, :, 0]


def _perceptron(
    inputs: FloatArray, targets: BoolArray, weights: FloatArray, penalty: float, seed: int
) -> list[FloatArray]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    epochs = min(-(-_UPDATES * _BATCH_ROWS // len(inputs)), _UPDATES // 3)
    network = MLPClassifier(
        (_HIDDEN,),
        alpha=penalty * _BATCH_ROWS * weights.mean() / len(inputs),  # as if on the summed loss
        batch_size=min(_BATCH_ROWS, len(inputs)),
        learning_rate_init=0.008,
        max_iter=epochs,
        n_iter_no_change=epochs,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(inputs, targets, sample_weight=weights)
    return [each for pair in zip(network.coefs_, network.intercepts_, strict=True) for each in pair]


def _linear(inputs: FloatArray, targets: BoolArray, weights: FloatArray) -> list[FloatArray]:
    from sklearn.linear_model import LogisticRegression

    fitted = LogisticRegression(C=0.1, solver="newton-cholesky").fit(inputs, targets, weights)
    return [fitted.coef_.T, fitted.intercept_]
