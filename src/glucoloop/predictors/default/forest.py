"""Extremely randomised trees (Geurts 2006), kept as plain arrays and walked in compiled code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled

_TREES = 16
_MOST_ROWS_PER_TREE = 8000
_ROWS_PER_LEAF = 8


class Forest(NamedTuple):
    """A node's number is its index in `feature`; a negative one, n, is row ~n of `leaves`."""

    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray  # for at most the threshold, and for above it
    leaves: np.ndarray

    def outputs(self, inputs: FloatArray) -> FloatArray:
        return _walk(inputs.astype(np.float32), *self)

    def check(self, inputs: int) -> None:
        """Compiled code trusts its indices, and these may come from a file."""
        nodes, own = len(self.feature), np.arange(len(self.feature))[:, None]
        numbers = np.append(self.roots, self.children)
        if not (
            (self.threshold.shape, self.children.shape) == ((nodes,), (nodes, 2))
            and ((self.feature >= 0) & (self.feature < inputs)).all()
            and ((numbers >= -len(self.leaves)) & (numbers < nodes)).all()
            and ((self.children < 0) | (self.children > own)).all()
        ):
            raise ValueError("its trees are not whole")


def grow_trees(inputs: FloatArray, targets: FloatArray, seed: int) -> list[Any]:
    from sklearn.ensemble import ExtraTreesRegressor

    grown = ExtraTreesRegressor(
        _TREES,
        max_features=0.3,
        min_samples_leaf=_ROWS_PER_LEAF,
        bootstrap=True,
        max_samples=min(len(inputs), _MOST_ROWS_PER_TREE),
        random_state=seed,
    ).fit(inputs, targets)
    return [each.tree_ for each in grown.estimators_]


def as_forest(trees: Sequence[Any]) -> Forest:
    parts, nodes, leaves = [], 0, 0
    for tree in trees:
        is_leaf = tree.children_left < 0
        splits = ~is_leaf
        number = np.where(is_leaf, -(leaves + is_leaf.cumsum()), nodes + splits.cumsum() - 1)
        children = number[np.column_stack([tree.children_left, tree.children_right])[splits]]
        values = tree.value[is_leaf, :, 0].astype(np.float32)
        parts.append((number[:1], tree.feature[splits], tree.threshold[splits], children, values))
        nodes, leaves = nodes + splits.sum(), leaves + is_leaf.sum()
    return Forest(*map(np.concatenate, zip(*parts, strict=True)))


@compiled
def _walk(
    inputs: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
) -> FloatArray:
    means = np.zeros((len(inputs), leaves.shape[1]))
    for root in roots:
        for row in range(len(inputs)):
            node = root
            while node >= 0:
                node = children[node, int(inputs[row, feature[node]] > threshold[node])]
            for target in range(leaves.shape[1]):
                means[row, target] += leaves[~node, target] / len(roots)
    return means
