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


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("float32x16")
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


def _arithmetic(operation: str) -> Callable[..., Any]:
    def typer(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return getattr(builder, operation)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), emit

    return typer


load = intrinsic(_load)  # (array, index)
store = intrinsic(_store)  # (array, index, vector)
splat = intrinsic(_splat)  # (value)
flip = intrinsic(prefer_literal=True)(_flip)  # (vector, bit): lanes trade places across that bit
add = intrinsic(_arithmetic("fadd"))
subtract = intrinsic(_arithmetic("fsub"))
multiply = intrinsic(_arithmetic("fmul"))
