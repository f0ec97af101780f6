"""A network of two hidden layers in NumPy, with the masked, robust loss that scikit-learn lacks."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glucoloop.data.units import FloatArray

_WIDTH = 64
_BATCH = 128
_EPOCHS = 12
_FEWEST_STEPS, _MOST_STEPS = 200, 3000
_LEARNING_RATE = 0.004
_DECAY_ROWS = 15_000  # the weight decay is this over the rows: more data need less
_HUBER = 1.5  # in standard deviations of the target


def fit_perceptron(
    inputs: FloatArray, targets: FloatArray, generator: np.random.Generator
) -> list[np.ndarray]:
    """Each layer's matrix and bias, by Adam with decoupled weight decay (Loshchilov 2019)."""
    sizes = [inputs.shape[1], _WIDTH, _WIDTH, targets.shape[1]]
    shapes = [shape for rows, out in pairwise(sizes) for shape in ((rows, out), (1, out))]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    # Views into flat arrays, so that a step of Adam is a few operations.
    flat, gradient, mean, square = np.zeros((4, ends[-1]), np.float32)
    layers, gradients = (
        [part.reshape(s) for part, s in zip(np.split(each, ends[:-1]), shapes, strict=True)]
        for each in (flat, gradient)
    )
    for matrix in layers[:-2:2]:
        matrix[:] = generator.normal(size=matrix.shape) / math.sqrt(len(matrix))
    squashed = np.arcsinh(inputs).astype(np.float32)
    is_known, wanted = ~np.isnan(targets), np.nan_to_num(targets).astype(np.float32)
    steps = min(max(_EPOCHS * len(inputs) // _BATCH, _FEWEST_STEPS), _MOST_STEPS)
    decay = min(_DECAY_ROWS / len(inputs), 10.0)
    for step, rows in enumerate(generator.integers(len(inputs), size=(steps, _BATCH))):
        *activations, outputs = _forward(layers, squashed[rows])
        error = (outputs - wanted[rows]).clip(-_HUBER, _HUBER) * is_known[rows]
        for depth in (2, 1, 0):
            gradients[2 * depth][:] = activations[depth].T @ error
            gradients[2 * depth + 1][:] = error.sum(axis=0)
            if depth:
                error = error @ layers[2 * depth].T * (activations[depth] > 0)
        # The small terms keep a dead unit's numbers from becoming subnormal, and so slow.
        mean += 0.1 * (gradient - mean + 1e-12)
        square += 0.01 * (gradient**2 - square + 1e-12)
        rate = _LEARNING_RATE * (1 - step / steps)
        flat -= rate * (mean / (np.sqrt(square) + 1e-5) + decay * flat)
    return [layer.copy() for layer in layers]


def perceptron_outputs(layers: Sequence[np.ndarray], inputs: FloatArray) -> FloatArray:
    """Layers that are stacked on a first axis give outputs stacked likewise."""
    return _forward(layers, np.arcsinh(inputs))[-1]


def _forward(layers: Sequence[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    first = np.maximum(inputs @ layers[0] + layers[1], 0)
    second = np.maximum(first @ layers[2] + layers[3], 0)
    return [inputs, first, second, second @ layers[4] + layers[5]]
