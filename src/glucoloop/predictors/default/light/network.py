"""A float32 network with one hidden layer: fitted in NumPy, and run in compiled code."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from glucoloop.runtime.compiled import compiled, inlined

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


@inlined
def run_network(
    first: np.ndarray, second: np.ndarray, inputs: np.ndarray, hidden: np.ndarray, out: np.ndarray
) -> None:
    """`Network.outputs` of one row, summed in an order that nothing else can change."""
    run_layer(first, inputs, hidden)
    for unit in range(first.shape[1]):
        hidden[unit] = max(hidden[unit], np.float32(0))
    run_layer(second, hidden, out)


def _run_layer(_: Any, layer: Any, inputs: Any, out: Any) -> Any:
    """`out = inputs @ layer[:-1] + layer[-1]`, for a `layer` that is a field of a record.

    Its width is then known in compiling, so the sums can be one vector that stays in registers.
    numba's own loops leave layers this narrow scalar, and BLAS does not promise one order.
    """
    rows, width = layer.shape

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, lane = ir.VectorType(ir.FloatType(), width), ir.IntType(32)
        weights, values, results = (
            context.make_array(kind)(context, builder, each).data
            for kind, each in zip(signature.args, arguments, strict=True)
        )

        def at(data: Any, place: Any) -> Any:
            return builder.bitcast(builder.gep(data, [place]), vector.as_pointer())

        bias = builder.load(at(weights, cgutils.intp_t((rows - 1) * width)), align=4)
        sums = cgutils.alloca_once_value(builder, bias)
        with cgutils.for_range(builder, cgutils.intp_t(rows - 1)) as loop:
            row = builder.load(at(weights, builder.mul(loop.index, cgutils.intp_t(width))), align=4)
            value = builder.load(builder.gep(values, [loop.index]))
            first_lane = builder.insert_element(vector(None), value, lane(0))
            repeated = builder.shuffle_vector(
                first_lane, first_lane, ir.VectorType(lane, width)([0] * width)
            )
            builder.store(builder.fadd(builder.load(sums), builder.fmul(repeated, row)), sums)
        builder.store(builder.load(sums), at(results, cgutils.intp_t(0)), align=4)

    return types.void(layer, inputs, out), generate


run_layer = intrinsic(_run_layer)
