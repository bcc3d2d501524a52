"""Keeps the numerical libraries to one thread, and warns of trainings in several."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from bdris_gym import InputWarning

_training: list[int] = []  # the threads that are at it


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """One is fastest for matrices this small, and makes results independent of the core count.

    It reaches only the libraries that are loaded, so load any network first.
    """
    with contextlib.ExitStack() as restore:
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield


@contextlib.contextmanager
def warning_of_others() -> Iterator[None]:
    """Goes around a training. The generators of torch and NumPy belong to the whole process."""
    _training.append(thread := threading.get_ident())
    try:
        if set(_training) != {thread}:
            warnings.warn(
                "Another thread of this process is training too. The two share the generators of "
                "torch and NumPy, so a seed will not give the same weights again. Train in "
                "separate processes, as a study does, or give Optuna n_jobs=1.",
                InputWarning,
                stacklevel=1,
            )
        yield
    finally:
        _training.remove(thread)
