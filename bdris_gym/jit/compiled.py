"""Numba, as the physics uses it.

A block holds few numbers, so NumPy would spend most of its time on call overhead. The loops that
run for every block are therefore compiled. They may use the functions and constants of `SOURCES`
and of no other file of ours, and are compiled again when one of those files changes.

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
import numpy as np
from llvmlite.binding import get_host_cpu_name  # type: ignore[import-untyped]
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

SOURCES = sorted(
    path
    for pattern in ("jit/[a-z]*.py", "physics/*/loops/[a-z]*.py", "physics/links/geometry.py")
    for path in Path(__file__).parents[1].glob(pattern)
)
# The nodes of a cluster may share a cache, and differ in their processors.
_MADE_BY = [numba.__version__, np.__version__, get_host_cpu_name()]
_MADE_BY += [getattr(numba.config, key) for key in ("OPT", "BOUNDSCHECK")]
_DIGEST = hashlib.sha256(b"".join([repr(_MADE_BY).encode(), *map(Path.read_bytes, SOURCES)]))

# No option reorders arithmetic; they allow fused multiply-adds and vector division.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """For a loop that Python calls. Other threads run meanwhile."""
    # Numba watches only the function's own file, but it names the cache's files for the function.
    function.__qualname__ += f"_{_DIGEST.hexdigest()[:12]}"
    try:
        loop: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written, as in a read-only container
        loop = numba.njit(nogil=True, **_OPTIONS)(function)
    if loop is function:  # NUMBA_DISABLE_JIT=1
        return np.errstate(all="ignore")(function)
    loop.compile = functools.partial(_compile, loop, loop.compile)
    return cast(Function, loop)


def inner(function: Function) -> Function:
    """For a function that compiled code calls, and caches with itself. To Python it stays plain."""
    return register_jitable(**_OPTIONS)(function)


def _compile(loop: Any, load_or_compile: Callable[[Any], Any], types: tuple[Any, ...]) -> Any:
    """Two processes that save at once can leave the code for other types in the place of these.

    Numba would run it unchecked, and so misread an array.
    """
    with contextlib.suppress(Exception):  # a full disk; any error of the loop's own comes again
        load_or_compile(types)
    if types not in loop.signatures:
        loop.recompile()  # which empties its cache
    return load_or_compile(types)
