"""Keeps tunings and finished pieces, each under all that it depends on."""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import bdris_gym
from bdris_gym import InputError
from bdris_gym.output.files import make_writable_folder, write_bytes

from .task import Task

_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium")
_Tuned = TypeVar("_Tuned")

Tunings = dict[tuple[str, Task], Any]


def source_digest(*folders: Path) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            with contextlib.suppress(OSError):  # an editor's lock file
                digest.update(path.read_bytes())
    return digest.hexdigest()


# Read at import, since a later edit does not change the code that runs.
_SOURCE = source_digest(Path(bdris_gym.__file__).parent, Path(__file__).parents[1])


class Cache:
    """Only the calling process reads and writes it. With no folder, it keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self._folder: Path | None = None
        if folder is None:
            return
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"cache cannot be {folder!r}. Give the path of a folder.")
        self._folder = Path(folder).expanduser().absolute() / "bdris-cache"
        make_writable_folder(self._folder, "folder for the cache")
        self._code = _SOURCE, [importlib.metadata.version(name) for name in _LIBRARIES]

    def read(self, task: Task, *what: object) -> Any:
        """What was written, or None if there is no such entry or it is damaged."""
        if not (path := self._path(task, what)) or not path.exists():
            return None
        checksum, _, content = path.read_bytes().partition(b"\n")
        return pickle.loads(content) if checksum == _digest(content).encode() else None

    def write(self, value: object, task: Task, *what: object) -> None:
        if path := self._path(task, what):
            task.check_files()
            content = pickle.dumps(value)
            write_bytes(path, b"%b\n%b" % (_digest(content).encode(), content))

    def _path(self, task: Task, what: tuple[object, ...]) -> Path | None:
        """No key could tell whether a user's own code has changed."""
        if self._folder is None or task.has_users_code:
            return None
        key = self._code, task.env, task.action_mode, task.scenario.model_dump(), task.digests, what
        return self._folder / _digest(repr(key).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


_known: ContextVar[Tunings | None] = ContextVar("known", default=None)


@contextlib.contextmanager
def sharing(known: Tunings) -> Iterator[None]:
    """Inside, a `tuning` is taken from `known` or added to it, so that it can be passed on."""
    token = _known.set(known)
    try:
        yield
    finally:
        _known.reset(token)


def tuning(tune: Callable[[Task], _Tuned]) -> Callable[[Task], _Tuned]:
    """Runs a slow function once for each task."""

    @functools.lru_cache(maxsize=32)
    def remembered(task: Task) -> _Tuned:
        found = tune(task)
        task.check_files()
        return found

    @functools.wraps(tune)
    def tuned(task: Task) -> _Tuned:
        if (known := _known.get()) is None:
            return remembered(task)
        if (key := (tune.__name__, task)) not in known:
            known[key] = remembered(task)
        return known[key]

    return tuned
