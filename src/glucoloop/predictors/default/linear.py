"""Ridge regression for several targets, each with gaps of its own."""

import numpy as np

from glucoloop.data.units import FloatArray


def fit_ridge(inputs: FloatArray, targets: FloatArray, penalty: float) -> FloatArray:
    """A column of weights for each target. The last row is the intercept, which goes free."""
    design = np.column_stack([inputs, np.ones(len(inputs))])
    gram = design.T @ design + np.diag([penalty] * inputs.shape[1] + [1e-6])
    moments = design.T @ np.nan_to_num(targets)
    unknown = (design[is_missing] for is_missing in np.isnan(targets).T)
    solved = [np.linalg.solve(gram - u.T @ u, m) for u, m in zip(unknown, moments.T, strict=True)]
    return np.column_stack(solved)


def ridge_outputs(weights: FloatArray, inputs: FloatArray) -> FloatArray:
    return np.asarray(inputs @ weights[:-1] + weights[-1])
