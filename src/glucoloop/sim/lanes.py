"""Named tuples of floats, stored so that a loop over patients compiles to SIMD instructions.

Patients come in blocks of LANES. Within a block, the values of one field lie side by side. The
distances are known when compiling, which proves to the compiler that no two lanes overlap.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8


def _addresses(context: Any, builder: Any, block_type: Any, arguments: Any, count: int) -> Any:
    block, first_field, lane = arguments[:3]
    data = context.make_array(block_type)(context, builder, block).data
    start = builder.add(builder.mul(first_field, first_field.type(LANES)), lane)
    offsets = (builder.add(start, start.type(field * LANES)) for field in range(count))
    return [builder.gep(data, [offset], inbounds=True) for offset in offsets]


def _load(_: Any, block: Any, first_field: Any, lane: Any, tuple_class: Any) -> Any:
    """load(block, first_field, lane, Class): one patient's fields, as a Class."""
    count = len(tuple_class.instance_class._fields)
    result = types.NamedUniTuple(types.float64, count, tuple_class.instance_class)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, block, arguments, count)
        return context.make_tuple(builder, result, [builder.load(each) for each in addresses])

    return result(block, types.intp, types.intp, tuple_class), generate


def _store(_: Any, block: Any, first_field: Any, lane: Any, values: Any) -> Any:
    """store(block, first_field, lane, values): the reverse of load."""
    if not isinstance(values, types.NamedUniTuple) or values.dtype != types.float64:
        return None

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, block, arguments, values.count)
        for value, address in zip(
            cgutils.unpack_tuple(builder, arguments[3]), addresses, strict=True
        ):
            builder.store(value, address)

    return types.none(block, types.intp, types.intp, values), generate


def _add_scaled(_: Any, base: Any, scale: Any, change: Any) -> Any:
    """add_scaled(base, scale, change): base + scale * change, field by field."""
    if base != change:
        return None

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bases, changes = (cgutils.unpack_tuple(builder, arguments[i]) for i in (0, 2))
        sums = [
            builder.fadd(value, builder.fmul(arguments[1], step))
            for value, step in zip(bases, changes, strict=True)
        ]
        return context.make_tuple(builder, base, sums)

    return base(base, types.float64, change), generate


load = intrinsic(_load)
store = intrinsic(_store)
add_scaled = intrinsic(_add_scaled)
