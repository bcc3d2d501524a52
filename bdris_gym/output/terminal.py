"""How every command meets its user: its arguments, its messages and its exit status."""

import argparse
import contextlib
import functools
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

from numba.core import event

from ..errors import InputError, InputWarning
from .interrupts import handling
from .text import printable

INTERRUPTED = 130


class Parser(argparse.ArgumentParser):
    """Reports a bad argument in one line, like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")

    def add_set_option(self, what: str) -> None:
        self.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help=f"{what}; repeatable"
        )

    def run(self, command: Callable[[argparse.Namespace], None], argv: Sequence[str] | None) -> int:
        """Parses, runs `command` and returns the exit status. Bad input shows no traceback."""
        try:
            with (
                handling(signal.default_int_handler),
                _warnings_as_lines(),
                _saying_when_compiling(),
            ):
                command(self.parse_args(argv))
        except InputError as error:
            return _fail(f"error: {error}", 2)
        except BrokenPipeError:  # as after `| head`, which has read all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except OSError as error:
            return _fail(f"error: {error}. Check the path and the free space, then run again.", 1)
        except MemoryError as error:
            return _fail(f"error: Out of memory. {error}".strip(), 1)
        except KeyboardInterrupt as interrupt:
            return _fail(f"Stopped. {interrupt}".strip(), INTERRUPTED)
        except SystemError as error:  # what Numba makes of a Ctrl-C, as it returns from a loop
            if "KeyboardInterrupt" not in "".join(traceback.format_exception(error)):
                raise
            return _fail("Stopped.", INTERRUPTED)
        return 0


def say(message: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a name may hold letters that the terminal lacks
    print(printable(message).encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Prints each `InputWarning` once, without the source line that Python would add."""
    show_other = warnings.showwarning
    say_once = functools.cache(lambda text: print(text, file=sys.stderr))

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            say_once(printable(f"warning: {message}"))
        else:
            show_other(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def _saying_when_compiling() -> contextlib.AbstractContextManager[Any]:
    """Numba's first start is silent and slow enough to look like a hang."""

    class Once(event.Listener):
        said = False

        def on_start(self, started: event.Event) -> None:
            if not self.said:
                self.said, later = True, "Later starts will skip this."
                with contextlib.suppress(Exception):  # another Numba may not say
                    if not started.data["dispatcher"].stats.cache_path:
                        later = (
                            "The result cannot be kept, so every start does this. If the install "
                            "is read-only, set NUMBA_CACHE_DIR to a folder that you can write."
                        )
                print(f"Compiling the simulator. {later}", file=sys.stderr)

        def on_end(self, _: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Once())


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
