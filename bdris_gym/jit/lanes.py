"""Eight doubles that compiled code adds, multiplies or divides in one instruction.

Numba's own vectorising gives up on short loops, and checks the others for overlap each time that
they start. To Python, lanes are an array of eight.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def load(array: np.ndarray, row: int) -> np.ndarray:
    """One row of a contiguous (n, WIDTH) array of doubles."""
    return array[row].copy()


def store(array: np.ndarray, row: int, lanes: np.ndarray) -> None:
    array[row] = lanes


class _Lanes(types.Type):
    pass


_LANES, _ROWS = _Lanes("lanes"), types.Array(types.float64, 2, "C")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
type_callable(load)(lambda _: lambda array, row: _LANES if array == _ROWS else None)
type_callable(store)(lambda _: lambda array, row, lanes: types.void if array == _ROWS else None)


@lower_builtin(load, _ROWS, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@lower_builtin(store, _ROWS, types.Integer, _LANES)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _define(function: Any, instruction: str) -> None:
    def result(first: Any, second: Any) -> Any:
        return _LANES if first == second == _LANES else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])

    type_callable(function)(lambda context: result)
    lower_builtin(function, _LANES, _LANES)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
