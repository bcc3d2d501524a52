"""Numba, as the physics uses it.

A block holds few numbers, so NumPy would spend most of its time on call overhead. The loops that
run for every block are therefore compiled. Numba's disk cache notices changes only in a
function's own file, so compiled functions never call across files.

Compiling is what a user waits for after an install. Numba compiles each array function that a loop
calls, such as `np.empty`, `view` or `reshape`, anew for each type, at about the cost of the loop
itself. So, where that is no slower, Python makes the arrays and views, and loops only index them.
They never assign an array to a slice, whose error message alone takes seconds to compile.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No option reorders arithmetic; they allow fused multiply-adds and vector division.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """For a loop that Python calls. Other threads run meanwhile."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder, as in a read-only container
        dispatcher._cache = _ForgivingCache(function)  # noqa: SLF001 (what cache=True sets)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """For a function that compiled code calls, and caches with itself. To Python it stays plain."""
    return register_jitable(**_OPTIONS)(function)


class _ForgivingCache(FunctionCache):
    """The cache only saves time, so a full disk or a damaged file must cost nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # a new index, so that the next start is quick again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
