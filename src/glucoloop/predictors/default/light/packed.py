"""A network as the stream runs it. A weight is one byte, so a batch's models stay in the cache."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from glucoloop.predictors.default.light.network import Network
from glucoloop.runtime.compiled import inlined

_LARGEST_LEVEL = 127
_LANES = 16


def packed_dtype(inputs: int, hidden: int, outputs: int) -> np.dtype:
    def layer(rows: int, width: int) -> list[Any]:
        return [("levels", "i1", (rows, width)), ("unit", "f4", width), ("bias", "f4", width)]

    return np.dtype([("first", layer(inputs, hidden)), ("second", layer(hidden, outputs))])


def packed(network: Network) -> tuple[Any, ...]:
    """The fields of a `packed_dtype`. Each column of weights has a unit of its own."""

    def layer(weights: np.ndarray) -> tuple[np.ndarray, ...]:
        unit = np.maximum(np.abs(weights[:-1]).max(axis=0), 1e-9) / _LARGEST_LEVEL
        return np.rint(weights[:-1] / unit), unit, weights[-1]

    return tuple(map(layer, network))


@inlined
def run_network(network: Any, inputs: np.ndarray, hidden: np.ndarray, out: np.ndarray) -> None:
    """The outputs for one row, summed in an order that nothing else can change."""
    first, second = network.first, network.second
    _multiply(first.levels, inputs, hidden)
    for i in range(len(first.bias)):
        hidden[i] = max(hidden[i] * first.unit[i] + first.bias[i], np.float32(0))
    _multiply(second.levels, hidden, out)
    for i in range(len(second.bias)):
        out[i] = out[i] * second.unit[i] + second.bias[i]


def _typed_multiply(_: Any, levels: Any, inputs: Any, out: Any) -> Any:
    """`out = inputs @ levels`, for `levels` that are a field of a record.

    Their width, a multiple of 16, is then known in compiling, so the sums can stay in registers.
    numba's own loops leave layers this narrow scalar, and BLAS does not promise one order.
    """
    rows, width = levels.shape
    assert width % _LANES == 0
    floats, octets, lanes = (
        ir.VectorType(each, _LANES) for each in (ir.FloatType(), ir.IntType(8), ir.IntType(32))
    )

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def at(start: Any, column: int, vector: Any) -> Any:
            return builder.bitcast(
                builder.gep(start, [cgutils.intp_t(column)]), vector.as_pointer()
            )

        weights, values, results = (
            context.make_array(kind)(context, builder, each).data
            for kind, each in zip(signature.args, arguments, strict=True)
        )
        sums = {
            c: cgutils.alloca_once_value(builder, floats(None)) for c in range(0, width, _LANES)
        }
        with cgutils.for_range(builder, cgutils.intp_t(rows)) as loop:
            row = builder.gep(weights, [builder.mul(loop.index, cgutils.intp_t(width))])
            value = builder.load(builder.gep(values, [loop.index]))
            in_first_lane = builder.insert_element(floats(None), value, cgutils.int32_t(0))
            repeated = builder.shuffle_vector(in_first_lane, in_first_lane, lanes(None))
            for column, total in sums.items():
                factors = builder.sitofp(builder.load(at(row, column, octets), align=1), floats)
                terms = builder.fmul(repeated, factors)
                builder.store(builder.fadd(builder.load(total), terms), total)
        for column, total in sums.items():
            builder.store(builder.load(total), at(results, column, floats), align=4)

    return types.void(levels, inputs, out), generate


_multiply = intrinsic(_typed_multiply)
