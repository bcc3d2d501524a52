"""Trains whatever is unfinished of a study."""

import os
import warnings
from pathlib import Path

from bdris_gym import InputError, InputWarning
from bdris_gym.errors import whole_number
from bdris_gym.output.terminal import deferred_interrupts, progress_bar, say

from ..runs.folder import RunFolder
from .cluster import train_on_cluster
from .local import train_locally
from .plan import StudyRun, write_plan


def run_study(
    out: Path, runs: list[StudyRun], overwrite: bool, workers: int | None, scheduler: str | None
) -> None:
    workers = whole_number("--workers", _cores() if workers is None else workers, 1)
    if RunFolder(out).files():
        raise InputError(f"{out} holds a single run, not a study. Choose another --out.")
    folders = {RunFolder(out / run.name): run for run in runs}
    failures = {}
    for folder, run in folders.items():  # a refusal leaves every run as it was
        try:
            folder.check(run.settings, not overwrite, overwrite)
        except InputError as error:
            if folder.manifest.exists():  # the older run would pass for this one
                replacing = f"Cannot replace the run {run.name}: " * overwrite
                raise InputError(f"{replacing}{error}") from None
            failures[run.name] = str(error)
    for folder, run in folders.items():
        try:
            if run.name not in failures:
                folder.begin(run.settings, not overwrite)
        except OSError as error:
            failures[run.name] = str(error)
    write_plan(out, runs)

    pending = [f for f in folders if f.path.name not in failures and not f.is_finished()]
    skipped = len(runs) - len(pending) - len(failures)
    say(f"{len(runs)} runs: {skipped} finished already, {len(pending)} to train.")
    with deferred_interrupts() as stop, progress_bar() as display:
        row = display.add_task("Runs", total=len(pending))
        for folder, failure, doubts in (
            train_on_cluster(pending, scheduler, stop)
            if scheduler
            else train_locally(pending, workers, stop)
        ):
            display.advance(row, folder.is_finished() or bool(failure))
            if failure:
                failures[folder.path.name] = failure
            for doubt in doubts:
                warnings.warn(doubt, InputWarning, stacklevel=1)
    again = "the same command" + " without --overwrite" * overwrite
    if stop.is_set():
        raise KeyboardInterrupt(f"Run {again} to go on with the study.")
    if failures:
        causes = " ".join(f"{name}: {cause}" for name, cause in failures.items())
        raise InputError(
            f"{len(failures)} of {len(runs)} runs failed, and the others are saved. Mend the cause "
            f"and run {again}. {causes}"
        )
    say(f"All runs are saved in {out}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
