"""Vectors of 16 floats for kernels. LLVM maps them to whatever the processor has.

Numba does not vectorise loops in which neighbouring elements trade places, as low qubits make them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 16
LANE_BITS = 4

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_FUSING = ("contract",)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("float32x16")
_pair = types.UniTuple(_lanes, 2)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(_INDICES, order))


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _lanes(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _lanes), emit


def _splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _lanes(types.float32), emit


def _flip(_: Any, vector: Any, bit: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], [k ^ 1 << bit.literal_value for k in range(LANES)])

    return (_lanes(_lanes, bit), emit) if isinstance(bit, types.IntegerLiteral) else None


def _weighted(builder: Any, operation: str, first: tuple[Any, Any], second: tuple[Any, Any]) -> Any:
    products = (builder.fmul(*pair, flags=_FUSING) for pair in (first, second))
    return getattr(builder, operation)(*products, flags=_FUSING)


def _turned(_: Any, x: Any, y: Any, cos: Any, sin: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        x, y, c, s = arguments
        new = _weighted(builder, "fadd", (c, x), (s, y)), _weighted(builder, "fsub", (c, y), (s, x))
        return context.make_tuple(builder, _pair, new)

    return _pair(_lanes, _lanes, _lanes, _lanes), emit


def _lane_gate(_: Any, x: Any, y: Any, array: Any, bit: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        x, y, factors, _bit = arguments
        order = [k ^ 1 << bit.literal_value for k in range(LANES)]
        x_flipped, y_flipped = (_shuffled(builder, vector, order) for vector in (x, y))
        starts = (ir.IntType(64)((4 * bit.literal_value + k) * LANES) for k in range(4))
        a, b, c, d = (
            builder.load(_address(context, builder, array, factors, k), align=4) for k in starts
        )
        new_x = _weighted(builder, "fadd", (x, a), (y_flipped, b))
        new_y = _weighted(builder, "fadd", (y, c), (x_flipped, d))
        return context.make_tuple(builder, _pair, (new_x, new_y))

    is_known = isinstance(bit, types.IntegerLiteral)
    return (_pair(_lanes, _lanes, array, bit), emit) if is_known else None


def _arithmetic(operation: str) -> Callable[..., Any]:
    def typer(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return getattr(builder, operation)(*arguments, flags=_FUSING)

        return _lanes(_lanes, _lanes), emit

    return typer


load = intrinsic(_load)  # (array, index)
store = intrinsic(_store)  # (array, index, vector)
splat = intrinsic(_splat)  # (value)
flip = intrinsic(prefer_literal=True)(_flip)  # (vector, bit): lanes trade places across that bit
add = intrinsic(_arithmetic("fadd"))
subtract = intrinsic(_arithmetic("fsub"))
multiply = intrinsic(_arithmetic("fmul"))
# These two could be made of the others, but Numba would take a second longer over them.
turned = intrinsic(_turned)  # (x, y, c, s): c x + s y, and c y - s x
# (x, y, factors, bit): a x + b flip(y), and c y + d flip(x), with that bit's four vectors a to d
lane_gate = intrinsic(prefer_literal=True)(_lane_gate)
