"""Trains the runs of a study on this machine's cores, each in a process of its own.

A crash then costs one run, and runs never share torch's global generator. The parent holds a file
lock, and the child saves and stops once that is free, so it also ends with a parent that was
killed. Windows allows neither of the usual ways: a signal there ends a process at once, and a
thread that waits on standard input can hang the loading of SciPy.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

import filelock

from bdris_gym.output.files import has_locks
from bdris_gym.output.terminal import INTERRUPTED, Parser

from ..runs.folder import RunFolder

# A run that has ended, why it failed if it did, and its warnings.
Ended = tuple[RunFolder, str | None, list[str]]


def train_locally(folders: list[RunFolder], workers: int, stop: threading.Event) -> Iterator[Ended]:
    with ThreadPoolExecutor(workers) as pool:
        jobs = {pool.submit(train_in_child, each.path, stop.is_set): each for each in folders}
        try:
            while jobs:
                # Windows cannot interrupt a wait that has no timeout.
                for job in wait(jobs, 0.2, FIRST_COMPLETED).done:
                    yield jobs.pop(job), *job.result()
        finally:
            if jobs:
                stop.set()


def train_in_child(
    folder: Path, stopped: Callable[[], bool], files: dict[str, str] | None = None
) -> tuple[str | None, list[str]]:
    """Trains the run in `folder` until `stopped()`. Returns why it failed, and its warnings.

    `files` says where this machine keeps the files of scenario keys, if not at the stored paths.
    """
    if stopped():
        return None, []
    with tempfile.TemporaryDirectory(prefix="bdris-") as scratch:
        lock, log = Path(scratch, "parent.lock"), Path(scratch, "log")
        locks = has_locks(Path(scratch))
        command = [sys.executable, "-X", "utf8", "-m", __name__, str(folder.resolve()), str(lock)]
        with filelock.FileLock(lock) if locks else _present(lock), log.open("wb") as output:
            child = subprocess.Popen(
                [*command, json.dumps(files or {}), *["--no-locks"] * (not locks)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # Apart from the terminal's process group, it hears of Ctrl-C only through the lock.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # on Windows
            )
            while child.poll() is None and not stopped():
                time.sleep(0.1)
        status = child.wait()
        lines = log.read_text("utf-8", errors="replace").strip().splitlines()
    warnings = [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")]
    if status == 0 or (status == INTERRUPTED and stopped()):
        return None, warnings
    if status < 0 or not lines:
        return f"its process ended with status {status}", warnings
    return lines[-1].removeprefix("error: "), warnings


@contextlib.contextmanager
def _present(path: Path) -> Iterator[None]:
    """Stands in for a lock where there is none."""
    path.touch()
    try:
        yield
    finally:
        path.unlink()


def _wait_for_parent(lock: Path, locks: bool) -> None:
    if locks:
        filelock.FileLock(lock).acquire()
    parent = os.getppid()
    while not locks and lock.exists() and os.getppid() == parent:
        time.sleep(0.2)


def _train(args: argparse.Namespace) -> None:
    waiting = threading.Thread(target=_wait_for_parent, args=(args.lock, args.locks), daemon=True)
    waiting.start()
    from ..runs.trainer import finish  # torch is slow to import

    folder = RunFolder(args.folder)
    settings = folder.settings().relocated(args.files)
    with folder.locked():
        finish(folder, settings, False, stopped=lambda: not waiting.is_alive())


if __name__ == "__main__":
    parser = Parser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("lock", type=Path)
    parser.add_argument("--no-locks", dest="locks", action="store_false")
    parser.add_argument("files", type=json.loads)
    sys.exit(parser.run(_train, None))
