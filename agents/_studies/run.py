"""Trains whatever is unfinished of a study."""

import contextlib
import os
from pathlib import Path

from bdris_gym import InputError
from bdris_gym._errors import whole_number
from bdris_gym._output.terminal import progress_bar, say

from .._runs.folder import RunFolder
from .._training.prepare import continue_run, start_run
from .cluster import train_on_cluster
from .local import train_locally
from .plan import StudyRun, write_plan


def run_study(
    out: Path, runs: list[StudyRun], overwrite: bool, workers: int | None, scheduler: str | None
) -> None:
    workers = whole_number("--workers", _cores() if workers is None else workers, 1)
    if RunFolder(out).files():
        raise InputError(f"{out} holds a single run, not a study. Choose another --out.")
    folders = [RunFolder(out / run.name) for run in runs]
    failures = {}
    for folder, run in zip(folders, runs, strict=True):
        if folder.manifest.exists() and not overwrite:
            continue_run(folder, run.settings)
        else:
            try:
                start_run(folder, run.settings, overwrite)
            except (InputError, OSError) as error:
                failures[folder.path.name] = str(error)
    write_plan(out, runs)

    pending = [f for f in folders if f.path.name not in failures and not f.is_finished()]
    skipped = len(runs) - len(pending) - len(failures)
    say(f"{len(runs)} runs: {skipped} finished already, {len(pending)} to train.")
    ended = train_on_cluster(pending, scheduler) if scheduler else train_locally(pending, workers)
    try:
        with contextlib.closing(ended), progress_bar() as bar:
            row = bar.add_task("Runs", total=len(pending))
            for folder, failure in ended:
                bar.advance(row)
                if failure:
                    failures[folder.path.name] = failure
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command to go on with the study.") from None
    if failures:
        causes = " ".join(f"{name}: {cause}" for name, cause in failures.items())
        raise InputError(
            f"{len(failures)} of {len(runs)} runs failed, and the others are saved. Mend the cause "
            f"and run the same command. {causes}"
        )
    say(f"All runs are saved in {out}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
