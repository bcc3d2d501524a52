"""What Ctrl-C, and a scheduler's SIGTERM, do to a running job."""

import contextlib
import signal
import sys
import threading
import traceback
import weakref
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

_BOTH = (signal.SIGINT, signal.SIGTERM)
_RETRY_S = 0.05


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
def clean_interrupts(numbers: Iterable[int] = _BOTH) -> Iterator[None]:
    """Inside, the signals end the job with a plain KeyboardInterrupt, wherever they find it.

    Left alone, Numba turns that into a SystemError, a destructor or a callback prints it and goes
    on, a library's bare `except` swallows it, and one that is being imported may abort the process.
    """
    asked, ended, imports = False, False, _imports(sys._getframe())  # noqa: SLF001
    print_unraisable = sys.unraisablehook

    def retry(number: int) -> None:
        if not ended:
            timer = threading.Timer(
                _RETRY_S, lambda: None if ended else signal.raise_signal(number)
            )
            timer.daemon = True
            timer.start()

    def insistent(number: int) -> KeyboardInterrupt:
        """An interrupt that is sent again if it is dropped before the job has ended."""
        interrupt = KeyboardInterrupt()
        # An exception takes no weak reference, but a set that only it holds does.
        weakref.finalize(vars(interrupt).setdefault("witness", set()), retry, number)
        return interrupt

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal asked
        asked = True
        if _imports(frame) <= imports:
            raise insistent(number)
        retry(number)

    def unraisable(failure: Any) -> None:
        if not (asked and isinstance(failure.exc_value, KeyboardInterrupt)):
            print_unraisable(failure)

    sys.unraisablehook = unraisable
    try:
        with handling(handle, numbers):
            try:
                yield
            finally:
                ended = True
    except Exception:
        if not asked:
            raise
    finally:
        sys.unraisablehook = print_unraisable
    if asked:
        raise KeyboardInterrupt


@contextlib.contextmanager
def clean_ctrl_c() -> Iterator[None]:
    """For a function that a user's program calls, whose own handlers it must leave alone."""
    untouched = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with clean_interrupts([signal.SIGINT]) if untouched else contextlib.nullcontext():
        yield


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


def _imports(frame: FrameType | None) -> int:
    """How many imports are under way at that frame."""
    frames = traceback.walk_stack(frame) if frame else ()
    return sum(each.f_code.co_name == "_find_and_load" for each, _ in frames)
