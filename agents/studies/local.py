"""Trains the runs of a study on this machine's cores, each in a process of its own.

A crash then costs one run, and runs never share torch's global generator. A child saves and stops
when its parent asks it to through their pipe, or has died.
"""

import contextlib
import multiprocessing
import threading
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from bdris_gym import InputError, InputWarning
from bdris_gym.output.interrupts import hear_ctrl_c, hiding_ctrl_c

from ..runs.folder import RunFolder

# A run that has ended, why it failed if it did, and its warnings.
Ended = tuple[RunFolder, str | None, list[str]]

# A fork would copy the locks of the parent's other threads, of which a Dask worker has many.
_CONTEXT = multiprocessing.get_context("spawn")
_STOPPED = "its process was told to stop"


def train_locally(folders: list[RunFolder], workers: int, stop: threading.Event) -> Iterator[Ended]:
    return train_in_children(folders, workers, stop.is_set, {})


def train_in_children(
    folders: list[RunFolder], workers: int, stopped: Callable[[], bool], files: dict[str, str]
) -> Iterator[Ended]:
    """Trains `workers` runs at a time, until `stopped()`. Yields each folder once.

    `files` says where this machine keeps the files of scenario keys, if not at the stored paths.
    """
    waiting = list(folders)
    running: dict[Any, tuple[RunFolder, Any]] = {}  # by the parent's end of the pipe

    def ask_to_stop() -> None:
        for pipe in running:
            with contextlib.suppress(OSError):  # that child has just ended
                pipe.send(None)

    asked = False
    try:
        while running or (waiting and not asked):
            if not asked and (asked := stopped()):
                ask_to_stop()
            while waiting and not asked and len(running) < workers:
                folder, (pipe, theirs) = waiting.pop(0), _CONTEXT.Pipe()
                child = _CONTEXT.Process(
                    target=_train, args=(folder.path, files, theirs), daemon=True
                )
                with theirs, hiding_ctrl_c():
                    child.start()
                    running[pipe] = folder, child
            for ready in wait(list(running), 0.1):
                folder, child = running.pop(ready)
                failure, texts = _outcome(ready, child)
                yield folder, None if asked and failure == _STOPPED else failure, texts
        yield from ((folder, None, []) for folder in waiting)
    finally:
        ask_to_stop()
        for pipe, (_, child) in running.items():
            _outcome(pipe, child)


def _outcome(pipe: Any, child: Any) -> tuple[str | None, list[str]]:
    with pipe:
        try:
            outcome = pipe.recv()
        except (EOFError, OSError):
            outcome = None
    child.join()
    return outcome or (f"its process ended with status {child.exitcode}", [])


def _train(path: Path, files: dict[str, str], pipe: Connection) -> None:
    """Runs in the child, and sends back why the run failed, if it did, and its warnings."""
    parent, failure = multiprocessing.parent_process(), None
    assert parent
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", InputWarning)
        try:
            from ..runs.trainer import finish  # torch is slow to import

            hear_ctrl_c()
            folder = RunFolder(path)
            settings = folder.settings().relocated(files)
            with folder.locked():
                finish(folder, settings, False, lambda: not parent.is_alive() or pipe.poll())
        except KeyboardInterrupt:
            failure = _STOPPED
        except (InputError, OSError) as error:
            failure = str(error)
        except Exception as error:  # whatever a learner raises must cost only this run
            failure = f"{type(error).__name__}: {error}"
    texts = [str(each.message) for each in caught if issubclass(each.category, InputWarning)]
    with contextlib.suppress(OSError):  # the parent has died
        pipe.send((failure, list(dict.fromkeys(texts))))
