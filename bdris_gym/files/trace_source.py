"""What the text of `blockage_trace` names: its files, and the user's choice of column and rows.

PATH[:COLUMN][:NAME=VALUE]…[:as=SCALE][:clear=highest][:MARK=NaN]…[:anyway]
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from .containers import command_line

MAX_FILES = 5000
SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
ANYWAY, UPGRADED = "anyway", "upgraded"
HIGHEST = ("clear", "highest")

_NOTES = re.compile(r"[._~]|(read_?me|licen[cs]e|notes?|changelog|citation)(?![a-z])", re.I)


class AmbiguousError(InputError):
    """The trace has more than one reading. `:anyway` makes it a warning."""


class TraceSource(NamedTuple):
    path: str  # a file, a folder or a pattern
    column: str | None = None
    rows: tuple[tuple[str, str], ...] = ()  # each NAME=VALUE, in the order typed
    in_doubt: str = ""  # ANYWAY or UPGRADED, to play what has more than one reading

    def __str__(self) -> str:
        picked = (f"{name}={value}" for name, value in self.rows)
        return ":".join(filter(None, [self.path, self.column, *picked, self.in_doubt]))

    @property
    def scale(self) -> str:
        return dict(self.rows).get("as", "").lower()

    @property
    def marks(self) -> list[str]:
        return [mark for mark, value in self.rows if value.lower() == "nan"]

    @property
    def picks(self) -> list[tuple[str, str]]:
        """Other columns, and the value that each must have."""
        return [row for row in self.rows if row != HIGHEST and row[0] not in ("as", *self.marks)]


@dataclass
class Reading:
    """What there is to tell the user of one file."""

    source: TraceSource
    warnings: list[str] = field(default_factory=list)
    revised: list[str] = field(default_factory=list)  # where releases up to 0.5.0 read it wrongly

    def doubt(self, cause: str, fix: str, likelier: str = "") -> bool:
        """Refuses, or warns. True if the `likelier` reading replaces the file as it stands."""
        if not self.source.in_doubt:
            raise AmbiguousError(f"{cause} {fix} (or, to play it as it stands, add :{ANYWAY}).")
        if likelier and self.source.in_doubt == UPGRADED:
            self.warnings.append(
                f"{cause} An earlier release played it as it stands. {likelier} For the old "
                f"reading, give {self.to_type(in_doubt=ANYWAY)}"
            )
            return True
        self.warnings.append(f"{cause} It is played as it stands. {fix}")
        return False

    def to_type(self, **changes: Any) -> str:
        source = self.source._replace(**{"in_doubt": ""} | changes)
        return command_line([f"blockage_trace={source}"])

    def to_add(self, name: str, value: str) -> str:
        return self.to_type(rows=(*self.source.rows, (name, value)))


def split_source(source: str) -> TraceSource:
    """Names and Windows drives hold colons too, so the longest path that exists is meant."""
    ends = [len(source), *(at for at in reversed(range(len(source))) if source[at] == ":")]
    end = next((end for end in ends if os.path.lexists(os.path.expanduser(source[:end]))), 0)  # noqa: PTH111
    if end < 3 and source[1:2] == ":":  # a drive alone
        end = 0
    end = end or next((end for end in ends if _has_matches(source[:end])), len(source))
    parts = [part.strip() for part in source[end:].split(":")[1:]]
    in_doubt = parts.pop().lower() if parts and parts[-1].lower() in (ANYWAY, UPGRADED) else ""
    column: list[str] = []
    rows: list[tuple[str, str]] = []
    for part in parts:
        name, is_pick, value = part.partition("=")
        if is_pick:
            rows.append((name.strip(), value.strip()))
        elif rows:  # as in a MAC address
            rows[-1] = (rows[-1][0], f"{rows[-1][1]}:{part}")
        else:
            column.append(part)
    return TraceSource(source[:end], ":".join(column) or None, tuple(rows), in_doubt)


def _has_matches(pattern: str) -> bool:
    try:
        return bool(_matching(Path(pattern).expanduser()))
    except (OSError, RuntimeError, ValueError, StopIteration):
        return False


def trace_files(source: str) -> list[Path]:
    """The traces that a file, a folder or a pattern names, in natural order (2 before 10)."""
    try:
        path = Path(source).expanduser()
        if path.is_file():
            return [path]
        found = set(_in_folder(path) if path.is_dir() else _matching(path))
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{source}: Cannot find or open the trace. Check the path.") from None
    if not 1 <= len(found) <= MAX_FILES:
        raise InputError(
            f"{path}: It holds {len(found):,} traces ({', '.join(SUFFIXES)}). Give a folder or a "
            f"pattern, such as 'runs/*/rsrp.csv', that holds 1 to {MAX_FILES:,}."
        )

    def natural(file: Path) -> list[str]:
        parts = (*file.parent.parts, file.stem)
        return [re.sub(r"\d+", lambda n: n[0].zfill(20), part.lower()) for part in parts]

    return sorted(sorted(found), key=natural)


def _in_folder(folder: Path) -> list[Path]:
    """Its own traces, or if it has none, all those below it."""
    return list(_glob(folder, "*")) or list(_glob(folder, "*/**/*"))


def _matching(pattern: Path) -> list[Path]:
    # The folders that exist are taken by their names, which may hold brackets.
    base = next(folder for folder in pattern.parents if folder.is_dir())
    rest = str(pattern.relative_to(base))
    if not re.search(r"[*?[]", rest):
        raise FileNotFoundError
    folders = (path for path in base.glob(rest) if path.is_dir() and not _is_note(path, base))
    files = _glob(base, rest, (*SUFFIXES, pattern.suffix.lower() or SUFFIXES[0]))
    return [*files, *(file for folder in folders for file in _in_folder(folder))]


def _glob(base: Path, pattern: str, suffixes: tuple[str, ...] = SUFFIXES) -> Iterator[Path]:
    for path in base.glob(pattern):
        if path.suffix.lower() in suffixes and not (path.is_dir() or _is_note(path, base)):
            yield path


def _is_note(path: Path, base: Path) -> bool:
    return any(map(_NOTES.match, path.relative_to(base).parts))


def folder_warnings(source: Path, paths: tuple[Path, ...]) -> Iterator[str]:
    if paths[0].parent == source:
        if any(_glob(source, "*/**/*")):
            yield f"The traces in its subfolders are left out. For all, give '{source}/**/*'."
    # A tree often holds several quantities for each run, under names that differ in their letters.
    elif source.is_dir() and len({re.sub(r"\d+", "", path.name) for path in paths}) > 1:
        yield (
            "Its files have different names, and all are read as traces. Choose with a pattern: "
            f"'{source}/**/{paths[0].name}', or '{source}/**/*' for all."
        )
