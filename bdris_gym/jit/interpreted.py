"""Has Python compute as machine code does, for `NUMBA_DISABLE_JIT=1`.

Machine code gives inf or NaN and goes on. Python's `math` raises outside its domain, and gives
floats that raise on a division by zero, so inside a loop NumPy's functions take its place.
"""

import contextvars
import functools
import math
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_RAISING = ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "hypot")
_QUIET_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _RAISING})
_IN_LOOP = contextvars.ContextVar("in_loop", default=False)


def loop(function: Any) -> Any:
    """Stands in for a `compiled` function."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        if _IN_LOOP.get():
            return _quiet(function)(*args, **kwargs)
        outside = _IN_LOOP.set(True)
        try:
            with np.errstate(all="ignore"):
                return _as_numba_returns(_quiet(function)(*args, **kwargs))
        finally:
            _IN_LOOP.reset(outside)

    return run


def helper(function: Any) -> Any:
    """Stands in for an `inner` function, which stays plain outside a loop."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        return (_quiet(function) if _IN_LOOP.get() else function)(*args, **kwargs)

    return run


def _quiet(function: FunctionType) -> FunctionType:
    names = function.__globals__ | {"math": _QUIET_MATH}
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _as_numba_returns(value: Any) -> Any:
    """With Python's own numbers, since NumPy's would raise the precision of the caller's arrays."""
    if type(value) is tuple:
        return tuple(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
