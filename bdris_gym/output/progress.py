"""Shows how far a long job is: as a bar in a terminal, and as a line now and then in a log."""

import sys
import time
from typing import Self

from rich import progress
from rich.console import Console

_FIRST_LINE_S, _LINE_EVERY_S = 5, 30


class Progress:
    """Counts steps of like cost on standard error, for as long as its `with` block lasts."""

    def __init__(self, shown: bool = True) -> None:
        console = Console(stderr=True)
        draws = console.is_interactive and not console.is_jupyter
        self._bar = progress.Progress(
            *progress.Progress.get_default_columns(),
            console=console,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),  # a redirected one must stay so
            speed_estimate_period=3600,
            disable=not (shown and draws),
        )
        self._row = self._bar.add_task("", total=None)
        self._line_due = time.monotonic() + _FIRST_LINE_S if shown and not draws else None

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:  # or it would print an empty line
            self._bar.stop()

    def begin(self, label: str, total: float | None = None, done: int = 0) -> None:
        """Starts a stage of `total` steps. Those `done` before do not count towards its pace."""
        self._bar.remove_task(self._row)
        self._row = self._bar.add_task(label, total=total or None, completed=done)

    def describe(self, label: str) -> None:
        """`label` is a fixed text, since rich reads it as markup."""
        self._bar.update(self._row, description=label)

    def advance(self, steps: float = 1) -> None:
        self._bar.advance(self._row, steps)
        if self._line_due and time.monotonic() >= self._line_due:
            self._line_due, task = time.monotonic() + _LINE_EVERY_S, self._bar.tasks[0]
            left = f", about {task.time_remaining:,.0f} s left" if task.time_remaining else ""
            print(f"{task.description}: {task.percentage:.0f}% done{left}", file=sys.stderr)

    def reach(self, done: float) -> None:
        self.advance(done - self._bar.tasks[0].completed)
