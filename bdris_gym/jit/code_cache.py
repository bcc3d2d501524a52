"""Keeps compiled functions on disk, and gives one back only for the code that it was made from.

Numba's own cache looks at a function's file alone, and keeps that file's stamp in an index apart
from the machine code, so that a failed write can pair a new stamp with old code. Here each
signature has one file, which is replaced whole and begins with its own seal.
"""

import contextlib
import enum
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, config, serialize, sigutils

from ..output.files import write_bytes

# Numba has its own version of what these offer, so their Python code is never compiled.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
_SEAL_BYTES = hashlib.sha256().digest_size


class CodeCache(caching.FunctionCache):
    """It only saves time, so a full disk or a damaged file must cost nothing else.

    `compiler` stands for whatever shapes the machine code without being named in the function.
    """

    def __init__(self, function: Callable[..., Any], compiler: bytes) -> None:
        super().__init__(function)
        self._function, self._compiler = function, compiler

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            sig, target_context = arguments
            target_context.refresh()
            stored = self._path(sig, target_context.codegen()).read_bytes()
            seal, code = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
            if seal == self._seal(code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            sig, data = arguments
            if self._impl.check_cachable(data):
                code = serialize.dumps(self._impl.reduce(data))
                write_bytes(self._path(sig, data.codegen), self._seal(code) + code)

    def _path(self, sig: Any, codegen: Any) -> Path:
        """No edit of the function's body changes it, so new code takes the place of the old."""
        arguments = [_layout(kind) for kind in sigutils.normalize_signature(sig)[0]]
        use = repr((arguments, codegen.magic_tuple(), sys.implementation.cache_tag))
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        return Path(self.cache_path, f"{name}-{hashlib.sha256(use.encode()).hexdigest()[:16]}.nbc")

    def _seal(self, code: bytes) -> bytes:
        settings = [getattr(config, name) for name in ("OPT", "BOUNDSCHECK")]
        made_by = (self._compiler, numba.__version__, np.__version__, settings)
        made_from = list(_ingredients(self._function, (), set()))
        return hashlib.sha256(repr((made_by, made_from)).encode() + code).digest()


def _layout(kind: Any) -> tuple[Any, ...]:
    """A Numba type with the order of a named tuple's fields, which its name leaves out."""
    parts = [_layout(part) for part in getattr(kind, "types", ())]
    return str(kind), getattr(kind, "fields", None), parts


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """All that Numba reads of a value, which is met in code that uses `names`.

    It is taken from memory, as Numba takes it, since a file may have changed after its import.
    """
    value, parts = getattr(value, "py_func", value), []
    if isinstance(value, FunctionType) and _is_ours(value.__module__):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            names = _names(value.__code__)
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
            parts += [value.__globals__[name] for name in names if name in value.__globals__]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
        parts = list(value.co_consts)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _is_ours(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, enum.Enum):
        yield repr(value)
    elif isinstance(value, enum.EnumType):
        yield repr(value.__members__)
    elif isinstance(value, type) and issubclass(value, tuple):
        yield getattr(value, "_fields", None)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value)
    else:  # a constant, or the name of a library's function
        yield pickle.dumps(value)
    for part in parts:
        yield from _ingredients(part, names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code names, in its comprehensions too."""
    nested = [each for each in code.co_consts if isinstance(each, CodeType)]
    return code.co_names + tuple(name for each in nested for name in _names(each))


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES
