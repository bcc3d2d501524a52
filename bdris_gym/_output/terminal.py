"""How every command talks to its user."""

import argparse
import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from .._errors import InputError, InputWarning
from .backend import backend_set_aside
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
            with _warnings_as_lines(), backend_set_aside():
                command(self.parse_args(argv))
        except InputError as error:
            return _fail(f"error: {error}", 2)
        except OSError as error:
            return _fail(f"error: {error}. Check the path and the free space, then run again.", 1)
        except MemoryError as error:
            return _fail(f"error: Out of memory. {error}".strip(), 1)
        except KeyboardInterrupt as interrupt:
            return _fail(f"Stopped. {interrupt}".strip(), INTERRUPTED)
        return 0


def say(message: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a name may hold letters that the terminal lacks
    print(printable(message).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def progress_bar(shown: bool = True) -> Progress:
    """Give tasks fixed descriptions: rich reads them as markup."""
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not shown, refresh_per_second=2)


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Prints each `InputWarning` once, without the source line that Python would add."""
    shown, show_other = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(printable(f"warning: {message}"), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
