"""A folder in which a new report takes the place of an older one, and of nothing else.

A hidden ledger has the checksums of what reports wrote there. A file enters it before it enters
the folder, so whatever a stopped command leaves is known as a report's. The older report goes just
before the first new file comes, so the folder never holds parts of two.
"""

import contextlib
import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..errors import InputError, InputWarning
from .files import (
    check_writable_folder,
    drop_partial_files,
    make_writable_folder,
    replace_file,
    write_bytes,
    write_json,
)

_LEDGER, _LOCK, _NEXT = ".bdris-report.json", ".bdris-report.lock", ".bdris-report.next"

_Ledger = dict[str, list[str]]  # each file's checksums: two, while one replaces the other


@dataclass(frozen=True)
class ReportFolder:
    path: Path
    names: Sequence[str]  # of all files that such a report can have. They go from last to first.
    # The files of a report that came with no ledger, as those of release 0.5.0 did. Nothing tells
    # whether they were edited, so they are moved aside.
    unlisted: Callable[[Path], Collection[str]]

    def check(self, written: Collection[str]) -> None:
        """Before long work, refuses a folder where a user's file is in the way of those files."""
        check_writable_folder(self.path)
        lock = self.path / _LOCK
        with FileLock(lock) if lock.exists() else contextlib.nullcontext():
            found = self._in_the_way(written)
        if found:
            fate = "replace it" if found[0] in written else "leave it beside other numbers"
            raise InputError(
                f"{self.path / found[0]} is not as a report left it, and a new report would "
                f"{fate}. Move it away, or choose another folder for the report."
            )

    def write(self, files: Iterable[tuple[str, bytes]]) -> None:
        """Writes each file as it comes, so give the numbers before drawing. A second writer waits.

        A user's file that has got in the way since `check` is moved aside, and costs no result.
        """
        make_writable_folder(self.path)
        with FileLock(self.path / _LOCK):
            for name in (_LEDGER, _NEXT):
                drop_partial_files(self.path / name)
            for count, (name, content) in enumerate(files):
                write_bytes(self.path / _NEXT, content)
                self._put(name, going=[name] if count else self.names[::-1])

    def _put(self, name: str, going: Sequence[str]) -> None:
        """All that needs space comes before the first deletion."""
        theirs = {*self._in_the_way([name]), *self._unlisted()}
        self._move_aside([each for each in going if each in theirs])
        ledger, new = self._ledger(), _checksum(self.path / _NEXT)
        write_json(self.path / _LEDGER, ledger | {name: [*ledger.get(name, ()), new]})
        for each in going:
            if each != name and _checksum(self.path / each) in ledger.get(each, ()):
                (self.path / each).unlink()
        replace_file(self.path / _NEXT, self.path / name)
        staying = {each: sums for each, sums in ledger.items() if each not in going}
        write_json(self.path / _LEDGER, staying | {name: [new]})

    def _in_the_way(self, written: Collection[str]) -> list[str]:
        """A user's files among those to be written, and a report's files that were edited."""
        ledger, unlisted = self._ledger(), self._unlisted()
        return [
            name
            for name in self.names
            if (name in written or name in ledger)
            and name not in unlisted
            and os.path.lexists(self.path / name)
            and _checksum(self.path / name) not in ledger.get(name, ())
        ]

    def _unlisted(self) -> list[str]:
        ledger, found = self._ledger(), self.unlisted(self.path)
        return [name for name in found if name not in ledger and (self.path / name).exists()]

    def _move_aside(self, names: Sequence[str]) -> None:
        if not names:
            return
        places = (self.path / f"kept-{number}" for number in itertools.count(1))
        kept = next(place for place in places if not os.path.lexists(place))
        kept.mkdir()
        for name in names:
            (self.path / name).rename(kept / name)
        text = f"Moved {', '.join(sorted(names))} to {kept}, so that no edit of yours is lost."
        warnings.warn(text, InputWarning, stacklevel=1)

    def _ledger(self) -> _Ledger:
        return json_in(self.path / _LEDGER)


def json_in(path: Path) -> dict[str, Any]:
    """The mapping in a JSON file. Any other file, and a missing one, give an empty mapping."""
    try:
        found = json.loads(path.read_bytes()) if path.is_file() else {}
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def _checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
