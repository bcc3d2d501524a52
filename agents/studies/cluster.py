"""Runs a study on a Dask cluster. Files travel as bytes, so no disk need be shared."""

import multiprocessing
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bdris_gym import InputError
from bdris_gym.files import split_source, trace_files
from bdris_gym.output.files import write_bytes
from bdris_gym.output.terminal import say
from bdris_gym.settings import locate

from ..play.task import RECORDING_KEYS
from ..runs.folder import RunFolder
from .local import Ended, train_in_children

Files = dict[str, bytes]
Source = tuple[list[bytes], str]  # a recording's files, and the choice that follows their path

_CONNECT_SECONDS = 10
# Dask runs code from whoever reaches it, and serves HTTP on all interfaces even with no dashboard.
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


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
            f"No Dask scheduler answers at {address}. Start one with 'dask scheduler {LOOPBACK}', "
            "and give the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            say(
                "Waiting for the cluster's first worker. On the scheduler's machine, start one "
                f"with 'dask worker {address} {LOOPBACK}'."
            )
        # Submitted rather than scattered, so that Dask can supply a file again after a death.
        sent: dict[str, Any] = {}
        jobs = {}
        halt = distributed.Event(f"bdris-{uuid.uuid4()}")
        for folder in folders:
            scenario = folder.settings().scenario
            # A codebook travels inside the run folder.
            sources = {key: scenario[key] for key in RECORDING_KEYS if scenario.get(key)}
            for key, source in sources.items():
                if source not in sent:
                    sent[source] = client.submit(tuple, _read_source(key, source))
            outside = {key: sent[source] for key, source in sources.items()}
            job = client.submit(train_remotely, _pack(folder), outside, halt.name, pure=False)
            jobs[job] = folder
        while jobs:
            time.sleep(0.1)
            if stop.is_set():
                halt.set()
                if not any(client.processing().values()):  # what is left has not begun
                    jobs = {job: folder for job, folder in jobs.items() if _has_ended(client, job)}
            for job in [job for job in jobs if job.done()]:
                folder = jobs.pop(job)
                try:
                    files, failure, warnings = job.result()
                except Exception as error:  # whatever a worker raised, or its repeated death
                    files, failure, warnings = {}, f"{type(error).__name__}: {error}", []
                job.release()
                _unpack(files, folder)
                yield folder, failure, warnings


def train_remotely(
    files: Files, outside: dict[str, Source], halt: str
) -> tuple[Files, str | None, list[str]]:
    """Runs on a worker, until the cluster's event named `halt` is set, or its client has gone."""
    import distributed

    with tempfile.TemporaryDirectory(prefix="bdris-") as scratch:
        folder = RunFolder(Path(scratch, "run"))
        _unpack(files, folder)
        paths = {key: _write_source(Path(scratch, key), each) for key, each in outside.items()}
        halted, worker = distributed.Event(halt, distributed.get_client()), distributed.get_worker()
        task = worker.state.tasks[worker.get_current_task()]

        def stopped() -> bool:  # Dask cannot end a task that nobody waits for, and only marks it
            return task.state == "cancelled" or halted.is_set()

        # Dask's nanny marks its worker as a daemon, which may have no children. Ours end with it.
        multiprocessing.current_process().daemon = False
        ((_, failure, warnings),) = train_in_children([folder], 1, stopped, paths)
        return _pack(folder), failure, warnings


def _read_source(key: str, source: str) -> Source:
    """A file, or the traces of a folder or a pattern in their order."""
    if key == "channels":
        return [locate(source).read_bytes()], ""
    path = split_source(source).path
    return [file.read_bytes() for file in trace_files(path)], source.removeprefix(path)


def _write_source(path: Path, source: Source) -> str:
    contents, choice = source
    files = [path / f"{index}.csv" for index in range(len(contents))] if contents[1:] else [path]
    for file, content in zip(files, contents, strict=True):
        write_bytes(file, content)
    return f"{path}{choice}"


def _has_ended(client: Any, job: Any) -> bool:
    """Asks the scheduler, which knows before the job does."""
    return job.done() or any(client.who_has([job]).values())


def _pack(folder: RunFolder) -> Files:
    return {path.relative_to(folder.path).as_posix(): path.read_bytes() for path in folder.files()}


def _unpack(files: Files, folder: RunFolder) -> None:
    for name, content in files.items():
        write_bytes(folder.path / name, content)
