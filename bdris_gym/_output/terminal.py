"""How every command talks to its user."""

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from .._errors import InputError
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
            command(self.parse_args(argv))
        except InputError as error:
            return _fail(f"error: {error}", 2)
        except OSError as error:
            return _fail(f"error: {error}. Check the path and the free space, then run again.", 1)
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


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
