"""Keeps finished tunings and pieces in a folder, each under all that it depends on."""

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

import joblib

import bdris_gym
from bdris_gym import InputError
from bdris_gym.output.files import make_writable_folder

from .task import Task

_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium")
_Tuned = TypeVar("_Tuned")


def source_digest(*folders: Path) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            with contextlib.suppress(OSError):  # an editor's lock file
                digest.update(path.read_bytes())
    return digest.hexdigest()


# Read at import, since a later edit does not change the code that runs.
_SOURCE = source_digest(Path(bdris_gym.__file__).parent, Path(__file__).parents[1])


def _entry(key: object, content: tuple[bytes, bytes] | None) -> tuple[bytes, bytes] | None:
    """joblib stores what a function returns, under its arguments."""
    return content


class Cache:
    """Only the calling process reads and writes it. With no folder, it keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self._entries: Any = None
        self.tunings: dict[tuple[str, Task], Any] = {}  # those that were read or written
        if folder is None:
            return
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"cache cannot be {folder!r}. Give the path of a folder.")
        # A folder of its own, since joblib has git ignore all that lies beside its files.
        own = Path(folder).expanduser().absolute() / "bdris-cache"
        make_writable_folder(own, "folder for the cache")
        self._code = _SOURCE, [importlib.metadata.version(name) for name in _LIBRARIES]
        memory = joblib.Memory(own, verbose=0)
        self._entries = memory.cache(_entry, ignore=["content"])
        try:  # joblib's first look also records the function, and finds no entry if it had to
            self._entries.check_call_in_cache(None, None)
        except ValueError:  # that record is damaged
            memory.clear(warn=False)

    def keeps(self, task: Task) -> bool:
        """No key could tell whether a user's own code has changed."""
        return self._entries is not None and not task.has_users_code

    def read(self, task: Task, *what: object) -> Any:
        """What was written, or None if there is no such entry or it is damaged."""
        if not self.keeps(task):
            return None
        key = self._key(task, what)
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            if self._entries.check_call_in_cache(key, None):
                checksum, content = self._entries.call_and_shelve(key, None).get()
                if hashlib.sha256(content).digest() == checksum:
                    return pickle.loads(content)
        return None

    def write(self, value: object, task: Task, *what: object) -> None:
        if self.keeps(task):
            task.check_files()
            content = pickle.dumps(value)
            self._entries.call(self._key(task, what), (hashlib.sha256(content).digest(), content))

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Inside, every `tuning` goes through this cache."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def _key(self, task: Task, what: tuple[object, ...]) -> str:
        scenario = task.scenario.model_dump()
        return repr((self._code, task.env, task.action_mode, scenario, task.digests, what))


_in_use: ContextVar[Cache | None] = ContextVar("cache", default=None)


def tuning(tune: Callable[[Task], _Tuned]) -> Callable[[Task], _Tuned]:
    """Runs a slow function once for each task: in this process, and in the cache that is in use."""
    name = tune.__name__

    @functools.lru_cache(maxsize=32)
    def remembered(task: Task) -> _Tuned:
        found = tune(task)
        task.check_files()
        return found

    @functools.wraps(tune)
    def tuned(task: Task) -> _Tuned:
        cache = _in_use.get()
        if cache is None or not cache.keeps(task):
            return remembered(task)
        if (name, task) not in cache.tunings:
            if (found := cache.read(task, name)) is None:
                cache.write(found := remembered(task), task, name)
            cache.tunings[name, task] = found
        return cache.tunings[name, task]

    return tuned
