"""Runs calls in joblib's worker processes, or on the Dask cluster that `parallel_config` names."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import joblib
from joblib.externals.loky.backend import resource_tracker as loky_tracker

from bdris_gym import InputError
from bdris_gym.output.interrupts import handling
from bdris_gym.output.progress import duration

from ..play.threads import one_thread

_IDLE_S = 30  # for which a worker waits for another evaluation, before it frees its memory
# A cluster never answers for a call that kills its workers. It gets this long, and the time
# of so many calls.
_PATIENCE_S, _PATIENCE_CALLS = 300, 50

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cluster_threads() -> int:
    """How many calls the Dask cluster of an enclosing `parallel_config` runs at once, or 0."""
    backend = joblib.parallel.get_active_backend()[0]
    return backend.effective_n_jobs(-1) if hasattr(backend, "client") else 0


def run_in_workers(
    items: Sequence[_Item],
    work: Callable[[_Item], _Result],
    finished: Callable[[_Item, _Result], None],
    workers: int,
    seconds_each: float,
) -> None:
    """Calls `finished` in this process as each item is done. An error or Ctrl-C ends the rest."""
    patience = _PATIENCE_S + _PATIENCE_CALLS * seconds_each
    options: dict[str, Any] = {"timeout": patience}
    if not cluster_threads():
        options = {"backend": "loky", "idle_worker_timeout": _IDLE_S, "max_nbytes": None}
        options |= {"initializer": _follow_parent, "initargs": (os.getpid(),)}
    started = max(min(workers, len(items)), 2)  # given one, joblib would use this process
    parallel = joblib.Parallel(started, return_as="generator_unordered", batch_size=1, **options)
    # Dask keeps large arguments on a worker, where they would die with it. So there are none.
    calls = [joblib.delayed(functools.partial(_call, work, *each))() for each in enumerate(items)]
    try:
        with _starting() as interrupted:
            results = parallel(calls)
        try:
            if interrupted:
                signal.raise_signal(signal.SIGINT)
            for index, result, caught in results:
                for warning in caught:
                    warnings.warn(warning, stacklevel=1)
                finished(items[index], result)
        except BaseException as error:
            results.throw(error)  # joblib then kills the workers, and raises it again
    except (multiprocessing.TimeoutError, TimeoutError):
        raise InputError(
            f"The cluster finished no piece in {duration(patience)}, so a worker may have died. "
            "See its log, and run again. A cache keeps the pieces that were finished."
        ) from None
    except BrokenExecutor:
        raise InputError(
            "A worker was killed, most likely for want of memory. Run again with fewer workers. "
            "A cache keeps the pieces that were finished."
        ) from None


@contextlib.contextmanager
def _starting() -> Iterator[list[int]]:
    """Notes a Ctrl-C, and hides it from the processes that start inside, which would each shout."""
    heard: list[int] = []
    with contextlib.ExitStack() as undo:
        undo.enter_context(handling(lambda number, _: heard.append(number), [signal.SIGINT]))
        if os.name == "posix":
            resource_tracker.ensure_running()  # whose start would unblock the signal
            loky_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield heard


def _call(
    work: Callable[[_Item], _Result], index: int, item: _Item
) -> tuple[int, _Result, list[Any]]:
    """A worker's own warnings would not reach the caller."""
    with warnings.catch_warnings(record=True, action="default") as caught, one_thread():
        return index, work(item), [each.message for each in caught]


def _follow_parent(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends this worker if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a launcher stands between the two
        threading.Thread(target=watch, daemon=True).start()
