"""Runs a study on a Dask cluster. Files travel as bytes, so no disk need be shared."""

import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bdris_gym import InputError
from bdris_gym.output.files import write_bytes
from bdris_gym.output.terminal import say
from bdris_gym.settings import locate

from ..runs.folder import RunFolder
from .local import Ended, train_in_child

Files = dict[str, bytes]

_CONNECT_SECONDS = 10


def train_on_cluster(
    folders: list[RunFolder], address: str, stop: threading.Event
) -> Iterator[Ended]:
    """When a worker dies, Dask gives its run to another, which arrives at the same weights.

    On `stop`, the workers save, and their checkpoints come back.
    """
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it: pip install ".[dask]"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', and give "
            "the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            say(f"The cluster has no workers yet. Waiting for 'dask worker {address}'.")
        # Submitted rather than scattered, so that Dask can supply a file again after a death.
        channels, jobs = {}, {}
        halt = distributed.Event(f"bdris-{uuid.uuid4()}")
        for folder in folders:
            source = folder.settings().scenario.get("channels")
            if source not in channels:
                content = locate(source).read_bytes() if source else b""
                channels[source] = client.submit(bytes, content)
            arguments = (_pack(folder), channels[source], halt.name)
            jobs[client.submit(train_remotely, *arguments, pure=False)] = folder
        while jobs:
            time.sleep(0.1)
            if stop.is_set():
                halt.set()
                if not any(client.processing().values()):  # what is left has not begun
                    jobs = {job: folder for job, folder in jobs.items() if _has_ended(client, job)}
            for job in [job for job in jobs if job.done()]:
                folder = jobs.pop(job)
                try:
                    files, failure, doubts = job.result()
                except Exception as error:  # whatever a worker raised, or its repeated death
                    files, failure, doubts = {}, f"{type(error).__name__}: {error}", []
                job.release()
                _unpack(files, folder)
                yield folder, failure, doubts


def train_remotely(files: Files, channels: bytes, halt: str) -> tuple[Files, str | None, list[str]]:
    """Runs on a worker, until the cluster's event named `halt` is set."""
    import distributed

    with tempfile.TemporaryDirectory(prefix="bdris-") as scratch:
        folder, channel_path = RunFolder(Path(scratch, "run")), Path(scratch, "channels")
        _unpack(files, folder)
        channel_path.write_bytes(channels)
        stopped = distributed.Event(halt, distributed.get_client()).is_set
        failure, doubts = train_in_child(folder.path, stopped, channel_path if channels else None)
        return _pack(folder), failure, doubts


def _has_ended(client: Any, job: Any) -> bool:
    """Asks the scheduler, which knows before the job does."""
    return job.done() or any(client.who_has([job]).values())


def _pack(folder: RunFolder) -> Files:
    return {path.relative_to(folder.path).as_posix(): path.read_bytes() for path in folder.files()}


def _unpack(files: Files, folder: RunFolder) -> None:
    for name, content in files.items():
        write_bytes(folder.path / name, content)
