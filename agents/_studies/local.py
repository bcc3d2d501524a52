"""Runs a study on this machine's cores."""

import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed

from .._runs.folder import RunFolder
from .child import train_in_child


def train_locally(
    folders: list[RunFolder], workers: int
) -> Generator[tuple[RunFolder, str | None], None, None]:
    """Yields each run as it ends, with why it failed if it did."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        jobs = {pool.submit(train_in_child, folder.path, stop): folder for folder in folders}
        for job in as_completed(jobs):
            yield jobs[job], job.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()
