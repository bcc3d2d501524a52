"""Writes that a kill cannot leave half done."""

import contextlib
import glob
import json
import os
import secrets
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import InputError, InputWarning

_NAME_LENGTH = 50  # of a file's name in that of its partial file, which must stay within 255 bytes


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk.

    Each writer has a partial file of its own, so of two at once the later one wins.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def drop_partial_files(path: Path) -> None:
    """Deletes what killed writers left of `path`. No other process may be writing it."""
    for partial in path.parent.glob(f".{glob.escape(path.name[:_NAME_LENGTH])}*.partial"):
        partial.unlink(missing_ok=True)


def replace_file(source: Path, target: Path) -> None:
    """Windows refuses while a viewer or a virus scanner has the target open, so this waits."""
    for seconds in (0.05, 0.2, 0.75, 2):
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(seconds)
        else:
            return
    source.replace(target)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_write(path) as file:
        file.write(data)


def write_json(path: Path, value: Any) -> None:
    write_bytes(path, json_bytes(value))


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=2, allow_nan=False) + "\n").encode()


@contextlib.contextmanager
def optional_picture(what: str) -> Iterator[None]:
    """A picture that cannot be drawn must not cost the numbers, so it gives only a warning."""
    try:
        yield
    except Exception as error:  # matplotlib raises many kinds, for fonts, backends and sizes
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        text = f"Cannot draw {what} ({cause}). The numbers are not affected."
        warnings.warn(text, InputWarning, stacklevel=1)


def check_writable_folder(folder: Path) -> None:
    """As `make_writable_folder`, but it leaves no new folder behind for input that is refused."""
    new = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    make_writable_folder(folder)
    with contextlib.suppress(OSError):
        for each in new:
            each.rmdir()


def make_writable_folder(folder: Path, option: str = "--out") -> None:
    """Makes the folder and tries a write, so that long work is not lost at its end."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder} ({error.strerror}). Choose another {option}."
        ) from None
