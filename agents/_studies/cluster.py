"""Runs a study on a Dask cluster. Files travel as bytes, so no disk need be shared."""

import tempfile
from collections.abc import Generator
from pathlib import Path

from bdris_gym import InputError
from bdris_gym._channel_files.locate import locate
from bdris_gym._output.files import write_bytes
from bdris_gym._output.terminal import say

from .._runs.folder import RunFolder
from .child import train_in_child

Files = dict[str, bytes]

_CONNECT_SECONDS = 10


def train_on_cluster(
    folders: list[RunFolder], address: str
) -> Generator[tuple[RunFolder, str | None], None, None]:
    """Yields each run as it ends, with why it failed if it did.

    When a worker dies, Dask gives its run to another, which arrives at the same weights.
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
        channels = {}
        jobs = {}
        for folder in folders:
            source = folder.settings().scenario.get("channels")
            if source not in channels:
                channels[source] = client.submit(
                    bytes, locate(source).read_bytes() if source else b""
                )
            jobs[client.submit(train_remotely, _pack(folder), channels[source], pure=False)] = (
                folder
            )
        for job in distributed.as_completed(jobs):
            folder = jobs.pop(job)
            try:
                files, failure = job.result()
            except Exception as error:  # whatever a worker raised, or its repeated death
                files, failure = {}, f"{type(error).__name__}: {error}"
            job.release()
            _unpack(files, folder)
            yield folder, failure


def train_remotely(files: Files, channels: bytes) -> tuple[Files, str | None]:
    """Runs on a worker."""
    with tempfile.TemporaryDirectory(prefix="bdris-") as scratch:
        folder, channel_path = RunFolder(Path(scratch, "run")), Path(scratch, "channels")
        _unpack(files, folder)
        channel_path.write_bytes(channels)
        failure = train_in_child(folder.path, channels=channel_path if channels else None)
        return _pack(folder), failure


def _pack(folder: RunFolder) -> Files:
    return {path.relative_to(folder.path).as_posix(): path.read_bytes() for path in folder.files()}


def _unpack(files: Files, folder: RunFolder) -> None:
    for name, content in files.items():
        write_bytes(folder.path / name, content)
