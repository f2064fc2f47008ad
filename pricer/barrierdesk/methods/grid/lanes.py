"""A few numbers that a compiled loop works on as one, in the processor's vector registers.

The compiler finds such lanes by itself in a plain loop, but not in a tridiagonal solve, where each node waits for
the last. They take + - * and / with each other and with plain numbers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

intrinsic: Callable[..., Any] = extending.intrinsic  # which hides a function's first argument

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ("contract",)  # a product and a sum may be one instruction


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(start, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """From a contiguous array of doubles whose last axis is the lanes. `place` counts along all of its other axes."""
    return _LANES(array, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), write


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, None)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _operation(write: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        kinds = (each if each == _LANES else types.float64 for each in (left, right))
        return _LANES(*kinds), lambda _, builder, __, pair: write(builder, *(_as_vector(builder, x) for x in pair))

    return operation


def _define(sign: Any, instruction: str) -> None:
    operation = _operation(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS))

    @overload(sign)
    def on_lanes(left: Any, right: Any) -> Any:
        def applied(left: Any, right: Any) -> Any:
            return operation(left, right)

        return applied if _LANES in (left, right) else None


for _sign, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_sign, _name)

larger = _operation(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), arguments)

    return _LANES(_LANES), write


@intrinsic
def between(typing: Any, array: Any, starts: Any, places: Any) -> Any:
    """Each lane reads a contiguous array at its own start plus its own place, linearly between two entries."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        whole, pair = ir.VectorType(ir.IntType(32), WIDTH), ir.VectorType(ir.DoubleType(), 2)
        starts, cells = (builder.fptosi(each, whole) for each in arguments[1:])
        low = high = ir.Constant(_VECTOR, None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            row = builder.gep(data, [builder.extract_element(starts, lane)])
            entry = builder.gep(row, [builder.extract_element(cells, lane)])
            both = builder.load(builder.bitcast(entry, pair.as_pointer()), align=8)
            low = builder.insert_element(low, builder.extract_element(both, ir.IntType(32)(0)), lane)
            high = builder.insert_element(high, builder.extract_element(both, ir.IntType(32)(1)), lane)
        share = builder.fsub(arguments[2], builder.sitofp(cells, _VECTOR))
        return builder.fadd(low, builder.fmul(share, builder.fsub(high, low), flags=_FLAGS), flags=_FLAGS)

    return _LANES(array, _LANES, _LANES), write
