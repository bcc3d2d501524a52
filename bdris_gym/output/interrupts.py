"""What Ctrl-C, and a scheduler's SIGTERM, do to a running job."""

import contextlib
import signal
import threading
from collections.abc import Iterable, Iterator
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
