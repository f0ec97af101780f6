"""A float32 network with one hidden layer, and how it is fitted."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from glucoloop.runtime.compiled import compiled

_BATCH = 128
_LEARNING_RATE = 0.008
_DECAY_ROWS = 20_000  # the weight decay is this over the rows: more data need less

# From the errors of a batch of outputs, the slope of the loss.
Slope = Callable[[np.ndarray], np.ndarray]


class Network(NamedTuple):
    """The last row of each layer is its bias."""

    first: np.ndarray
    second: np.ndarray

    def outputs(self, inputs: np.ndarray) -> np.ndarray:
        hidden = np.maximum(inputs @ self.first[:-1] + self.first[-1], 0)
        return np.asarray(hidden @ self.second[:-1] + self.second[-1])

    @classmethod
    def averaged(cls, members: Sequence[Self]) -> Self:
        """One wider network, whose outputs are the mean of the members'."""
        bias = sum(each.second[-1] for each in members)
        second = np.vstack([*(each.second[:-1] for each in members), bias]) / len(members)
        return cls(np.hstack([each.first for each in members]), second)


def fit_network(
    inputs: np.ndarray,
    targets: np.ndarray,
    batches: np.ndarray,
    slope: Slope,
    width: int,
    generator: np.random.Generator,
) -> Network:
    """By Adam with decoupled weight decay, on each row of `batches`. Targets may have gaps."""
    shapes = (inputs.shape[1] + 1, width), (width + 1, targets.shape[1])
    border = math.prod(shapes[0])
    # Views into one array, so that a step of Adam is one loop.
    flat = np.zeros((4, border + math.prod(shapes[1])), np.float32)
    network, gradient = (
        Network(each[:border].reshape(shapes[0]), each[border:].reshape(shapes[1]))
        for each in flat[:2]
    )
    first, second = network
    first[:-1] = generator.normal(size=first[:-1].shape) / math.sqrt(len(first))
    is_known, wanted = ~np.isnan(targets), np.nan_to_num(targets).astype(np.float32)
    decay = min(_DECAY_ROWS / len(inputs), 10.0)
    for step, rows in enumerate(batches):
        seen = inputs[rows]
        hidden = np.maximum(seen @ first[:-1] + first[-1], 0)
        outer = slope(hidden @ second[:-1] + second[-1] - wanted[rows]) * is_known[rows]
        inner = outer @ second[:-1].T * (hidden > 0)
        gradient.second[:-1], gradient.second[-1] = hidden.T @ outer, outer.sum(axis=0)
        gradient.first[:-1], gradient.first[-1] = seen.T @ inner, inner.sum(axis=0)
        _adam_step(flat, np.float32(_LEARNING_RATE * (1 - step / len(batches))), np.float32(decay))
    return Network(first.copy(), second.copy())


def draw_batches(rows: np.ndarray, steps: int, generator: np.random.Generator) -> np.ndarray:
    return generator.choice(rows, size=(steps, _BATCH))


@compiled
def _adam_step(flat: np.ndarray, rate: np.float32, decay: np.float32) -> None:
    weights, gradient, mean, square = flat[0], flat[1], flat[2], flat[3]
    tiny = np.float32(1e-12)  # keeps a dead unit's numbers from becoming subnormal, and so slow
    for i in range(len(weights)):
        mean[i] += np.float32(0.1) * (gradient[i] - mean[i] + tiny)
        square[i] += np.float32(0.01) * (gradient[i] * gradient[i] - square[i] + tiny)
        push = mean[i] / (np.sqrt(square[i]) + np.float32(1e-5))
        weights[i] -= rate * (push + decay * weights[i])
