"""Shows how far a long job is: as a bar in a terminal, and as a line now and then in a log."""

import sys
import threading
import time
from typing import NamedTuple, Self

from rich import progress
from rich.console import Console

_REFRESH_S = 0.5
_FIRST_LINE_S, _LINE_EVERY_S = 5, 30


class Status(NamedTuple):
    label: str  # a fixed text, since rich reads it as markup
    share: float | None = None  # of the job that is done
    seconds_left: float | None = None


class Progress:
    """Writes to standard error from a thread of its own, for as long as its `with` block lasts.

    It counts steps of like cost. A job with a better estimate overrides `status`.
    """

    def __init__(self, shown: bool = True, quiet_s: float = 0) -> None:
        """It shows nothing for the first `quiet_s` seconds."""
        self._shown, self._quiet_s, self._ended = shown, quiet_s, threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)
        self.started = time.monotonic()
        self.begin("")

    def __enter__(self) -> Self:
        if self._shown:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def begin(self, label: str, total: float | None = None, done: float = 0) -> None:
        """Starts a stage of `total` steps. Those `done` before do not count towards its pace."""
        self.label, self.done = label, done
        self._stage = total, done, time.monotonic()

    def advance(self, steps: float = 1) -> None:
        self.done += steps

    def status(self) -> Status:
        (total, before, since), done = self._stage, self.done
        if not total:
            return Status(self.label)
        share = min(done / total, 1)
        if done <= before:
            return Status(self.label, share)
        pace = (time.monotonic() - since) / (done - before)
        return Status(self.label, share, pace * max(total - done, 0))

    def _show(self) -> None:
        if self._ended.wait(self._quiet_s):
            return
        console = Console(stderr=True)
        if console.is_interactive and not console.is_jupyter:
            return self._draw_bar(console)
        due = self.started + _FIRST_LINE_S
        while not self._ended.wait(_REFRESH_S):
            status = self.status()
            if time.monotonic() >= due:
                print(f"{status.label}: {self._words(status)}", file=sys.stderr, flush=True)
                due = time.monotonic() + _LINE_EVERY_S

    def _draw_bar(self, console: Console) -> None:
        columns = ("{task.description}", progress.BarColumn(), "{task.fields[words]}")
        # What is printed meanwhile goes above the bar, but a redirected stdout must stay so.
        bar = progress.Progress(
            *columns,
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        row = bar.add_task("", total=None, words="")
        with bar:
            while not self._ended.is_set():
                status = self.status()
                bar.tasks[0].total = None if status.share is None else 1  # None makes it pulse
                words = self._words(status)
                bar.update(row, description=status.label, completed=status.share, words=words)
                bar.refresh()
                self._ended.wait(_REFRESH_S)

    def _words(self, status: Status) -> str:
        elapsed = duration(time.monotonic() - self.started)
        words = f"{elapsed} so far"
        if status.share is not None:
            words = f"{min(status.share, 0.99):.0%} done after {elapsed}"
        if status.seconds_left is not None:
            words += f", about {duration(max(status.seconds_left, 1))} left"
        return words


def duration(seconds: float) -> str:
    """`40 s`, `12 min` or `2.5 h`."""
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 99.5 * 60 else f"{seconds / 3600:.1f} h"
