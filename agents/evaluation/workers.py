"""Runs calls in worker processes, or on the Dask cluster that joblib's `parallel_config` names."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Self, TypeVar

import joblib
from joblib.externals import loky
from joblib.externals.loky.backend import resource_tracker as loky_tracker

from bdris_gym import InputError
from bdris_gym.errors import whole_number
from bdris_gym.output.interrupts import hiding_ctrl_c

from ..play.threads import one_thread

_WORTH_WORKERS_S = 10  # of work. Workers take two seconds to start.
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Workers:
    """Leaving its `with` block, by an error or by Ctrl-C too, ends whatever they still do."""

    def __init__(self, count: int | None, allowed: bool) -> None:
        """With `count` None, they start on every core once there is enough to do."""
        cores = joblib.cpu_count()
        self._count = cores if count is None else min(whole_number("workers", count, 1), cores)
        self._is_asked = count is not None
        self._pool: Any = None
        self._client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
        if not allowed:
            self._count, self._client = 1, None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(**{"wait": False} if self._client else {"kill_workers": True})

    def map(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], seconds: float, later: int
    ) -> Iterator[_Result]:
        """The results in order. Workers begin at once, and this process only when it is asked.

        `seconds` is a guess of an item's time, and so many like items will come `later`.
        """
        if not self._repaid_by(seconds * (len(items) + later)):
            return self._here_at_first(work, items, later)
        if not items:
            return iter(())
        if os.name == "posix":
            loky_tracker.ensure_running()  # whose start would unblock the signal
        with hiding_ctrl_c():
            self._pool = self._pool or self._started()
            futures = deque(self._pool.submit(_call, work, item) for item in items)
        return (_result(futures.popleft()) for _ in items)

    def _repaid_by(self, seconds: float) -> bool:
        wanted = self._pool or self._is_asked or seconds > _WORTH_WORKERS_S
        return bool(self._client or (self._count > 1 and wanted))

    def _here_at_first(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], later: int
    ) -> Iterator[_Result]:
        spent = 0.0
        for done, item in enumerate(items):
            left = len(items) - done + later
            if done and left > 1 and self._repaid_by(spent / done * left):
                yield from self.map(work, items[done:], spent / done, later)
                return
            start = time.perf_counter()
            result = work(item)
            spent += time.perf_counter() - start
            yield result

    def _started(self) -> Any:
        if self._client:
            return self._client.get_executor(pure=False)
        return loky.ProcessPoolExecutor(self._count, initializer=_follow, initargs=(os.getpid(),))


def _call(work: Callable[[_Item], _Result], item: _Item) -> tuple[_Result, list[Any]]:
    """A worker's own warnings would not reach the caller."""
    with warnings.catch_warnings(record=True, action="default") as caught, one_thread():
        return work(item), [each.message for each in caught]


def _result(future: "Future[tuple[_Result, list[Any]]]") -> _Result:
    error = future.exception()
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":  # Dask's
        raise InputError(
            "A worker was killed, most likely for want of memory. Run again with fewer workers. "
            "A cache keeps the pieces that were finished."
        )
    result, caught = future.result()
    for warning in caught:
        warnings.warn(warning, stacklevel=1)
    return result


def _follow(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends this worker if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a launcher stands between the two
        threading.Thread(target=watch, daemon=True).start()
