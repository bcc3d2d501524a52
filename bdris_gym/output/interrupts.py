"""What Ctrl-C, and a scheduler's SIGTERM, do to a running job."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from multiprocessing import resource_tracker
from typing import Any

_BOTH = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def handling(handler: Any, numbers: Iterable[int] = _BOTH) -> Iterator[None]:
    """Gives the signals another handler. Only the main thread can, so elsewhere it does nothing."""
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if in_main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Yields an event that either signal sets. A second signal acts at once.

    So does the SIGHUP of a closed terminal, unless `nohup` has it ignored.
    """
    asked, hang_up = threading.Event(), getattr(signal, "SIGHUP", None)
    hung_up = [hang_up] if hang_up and signal.getsignal(hang_up) == signal.SIG_DFL else []

    def handle(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    # A closing terminal may send SIGHUP twice, which must not cut the saving short.
    with handling(handle), handling(lambda *_: asked.set(), hung_up):
        yield asked


@contextlib.contextmanager
def hiding_ctrl_c() -> Iterator[None]:
    """From the processes that start inside, which would each print it. This one hears it after."""
    heard: list[int] = []
    with contextlib.ExitStack() as undo:
        undo.enter_context(handling(lambda number, _: heard.append(number), [signal.SIGINT]))
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # whose start would unblock the signal
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if heard:
        signal.raise_signal(signal.SIGINT)


def hear_ctrl_c() -> None:
    """In a process that started under `hiding_ctrl_c`, once it can answer."""
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
