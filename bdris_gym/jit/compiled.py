"""Numba, as the physics uses it.

A block holds few numbers, so NumPy would spend most of its time on call overhead. The loops that
run for every block are therefore compiled. They may use the functions and constants of any file,
and are compiled again when one of those changes. Under `NUMBA_DISABLE_JIT=1` Python runs them.

Compiling is what a user waits for after an install. Numba compiles each array function that a loop
calls, such as `np.empty`, `view` or `reshape`, anew for each type, at about the cost of the loop
itself. So, where that is no slower, Python makes the arrays and views, and loops only index them.
They never assign an array to a slice, whose error message alone takes seconds to compile.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.extending import register_jitable

from . import interpreted, lanes

Function = TypeVar("Function", bound=Callable[..., Any])

# No option reorders arithmetic; they allow fused multiply-adds and vector division.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """For a loop that Python calls. Other threads run meanwhile."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return interpreted.loop(function)
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    # There may be no folder, as in a read-only container, and the cache builds on a private class
    # that another Numba may lack or have changed.
    with contextlib.suppress(Exception):
        from .code_cache import CodeCache  # its import is what may fail

        dispatcher._cache = CodeCache(function, _compiler())  # noqa: SLF001 (what cache=True sets)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """For a function that compiled code calls, and caches with itself. To Python it stays plain."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return interpreted.helper(function)
    return register_jitable(**_OPTIONS)(function)


@functools.cache
def _compiler() -> bytes:
    """A digest of the files that tell Numba how to compile."""
    sources = (Path(file).read_bytes() for file in (__file__, lanes.__file__))
    return hashlib.sha256(b"".join(sources)).digest()
