"""Runs a study on this machine's cores."""

import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from .._runs.folder import RunFolder
from .child import train_in_child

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
