"""Numba, as the physics uses it.

A block holds few numbers, so NumPy would spend most of its time on call overhead. The loops that
run for every block are therefore compiled. Numba's disk cache notices changes only in a
function's own file, so compiled functions never call across files. They also avoid assigning an
array to a slice, whose error message alone takes seconds to compile.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    # No option reorders arithmetic; they allow fused multiply-adds, vector division and threads.
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to cache in, as in a read-only container
        return cast(Function, numba.njit(**options)(function))
