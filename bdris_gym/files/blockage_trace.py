"""Reads measured blockage: finds its files, the column of power in each, and the power's drop."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, count_of, listed, shortened
from .containers import stamp_of
from .table import GAP, LEVEL_NAME, NUMBER, TIME_NAME, WITH_UNIT, WORD, Cells, Table, read_table

MAX_BYTES = 64 * 2**20
MAX_FILES = 5000
BLOCKED_DB = 6
SHORT_GAP = 10  # samples
SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

_NOTES = re.compile(r"[._~]|(read_?me|licen[cs]e|notes?|changelog|citation)(?![a-z])", re.I)
_CLOCK = re.compile(r"(?<!\d)(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")

# A column's name is matched in lower case, with a space for all but letters and digits.
_DB = r"(?<![a-z])db"
_LOSS = r"loss(\b|db)|atten|\bpl(\b|db|\d)"
_LIKELY = rf"{_LOSS}|\b(pr?|rx|received|signal|s21|si?nr|(path|channel) ?gain|magnitude)(\b|db)"
_OTHER = (
    r"(?<!to )noise|interfer|thresh|batter|packet|cable|rsrq|\b(std|eirp|pt|temp(erature)?)\b"
    r"|^(?!.*(rx|receiv|rss|rsrp)).*(\bp?tx|transmit)(?! ?\d)"
)
# From the surest name down. Of two columns, the one whose name comes first is taken.
_NAMES = (
    r"^(power|loss db)$",
    r"power|rss|rsrp",
    r"level|pwr|\bp ?rx",
    rf"^(?=.*db).*({_LIKELY})",
    _DB,
    _LIKELY,
    "",
)
_UNIT_ONLY, _UNKNOWN, _NEVER = _NAMES.index(_DB), _NAMES.index(""), len(_NAMES)
_SAY_WHICH = "Head the column of received power 'power', or that of a loss 'loss_dB'."


class _Column(NamedTuple):
    name: str
    cells: Cells


@dataclass(frozen=True, eq=False)
class BlockageTrace:
    drops_db: tuple[np.ndarray, ...]  # for each file, its own 90th percentile less each sample
    digest: str  # SHA-256 over the files' bytes in order; not their names or place
    doubts: tuple[str, ...]  # each names the file, the cause and the mend
    column: str  # what was taken, for a report: "'PL_dB' as a loss"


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


def load_blockage_trace(source: str) -> BlockageTrace:
    """The traces that `source` names, read again only when a file changes. It never warns."""
    try:
        stats = {path: path.stat() for path in trace_files(source)}
        if sum(stat.st_size for stat in stats.values()) > MAX_BYTES:
            raise InputError(
                f"{source}: It holds over {MAX_BYTES >> 20} MiB. Give fewer or shorter traces."
            )
        stamps = tuple(map(stamp_of, stats.values()))
        return _load(source, tuple(stats), stamps)
    except OSError as error:
        cause = f"Cannot read the file ({error.strerror})"
        raise InputError(f"{error.filename or source}: {cause}. Check the path.") from None


@lru_cache(maxsize=4)
def _load(source: str, paths: tuple[Path, ...], stamps: object) -> BlockageTrace:
    digest, drops_db, taken = hashlib.sha256(), [], []
    doubted: dict[str, list[Path]] = {}
    for path in paths:
        raw = path.read_bytes()
        # With the length, a trace that is cut into two files gets another digest.
        digest.update(b"%d:%b" % (len(raw), raw))
        found: list[str] = []
        try:
            table, names = read_table(raw, found)
            column, is_loss = _choose(table, _without_times(table, names, found), found)
            drops_db.append(_drops_db(table, column, is_loss, found))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        name = repr(shortened(column.name)) if column.name else "the unnamed values"
        taken.append(f"{name} as {'a loss' if is_loss else 'received power'}")
        for doubt in found:
            doubted.setdefault(doubt, []).append(path)
    doubts = [
        f"{first}{f' and {len(more):,} more' * bool(more)}: {doubt}"
        for doubt, (first, *more) in doubted.items()
    ]
    doubts += [f"{source}: {doubt}" for doubt in _whole_doubts(Path(source), paths, drops_db)]
    return BlockageTrace(
        tuple(drops_db), digest.hexdigest(), tuple(doubts), ", ".join(dict.fromkeys(taken))
    )


def _whole_doubts(
    source: Path, paths: tuple[Path, ...], drops_db: list[np.ndarray]
) -> Iterator[str]:
    # One clear pass among many is ordinary, so only the whole source is judged.
    if (deepest_db := max(drops.max() for drops in drops_db)) < BLOCKED_DB:
        yield (
            f"The power never drops {BLOCKED_DB} dB (at most {deepest_db:.3g}), so nothing is "
            "blocked. Give a trace with a blockage."
        )
    if paths[0].parent == source:
        if any(_glob(source, "*/**/*")):
            yield f"The traces in its subfolders are left out. For all, give '{source}/**/*'."
    # A tree often holds several quantities for each run, under names that differ in their letters.
    elif source.is_dir() and len({re.sub(r"\d+", "", path.name) for path in paths}) > 1:
        yield (
            "Its files have different names, and all are read as traces. Choose with a pattern: "
            f"'{source}/**/{paths[0].name}', or '{source}/**/*' for all."
        )


def _without_times(table: Table, names: list[str], doubts: list[str]) -> list[_Column]:
    """The columns that do not count time. Those that do are checked for even steps."""
    others, steps = [], []
    for k, name in enumerate(names):
        cells = table.column(k)
        known = cells.values[np.isfinite(cells.values)]
        rises = np.sum(known[1:] > known[:-1]) > 0.8 * max(len(known) - 1, 1)
        if (seconds := _clock_seconds(cells)) is not None:
            steps.append((np.diff(seconds) + 21600) % 43200 - 21600)  # clocks wrap at 12 or 24 h
        elif not LEVEL_NAME.search(name) and (
            TIME_NAME.match(name) or (rises and (len(names) > 1 or known[0] >= 0))
        ):
            steps.append(np.diff(cells.values.clip(-1e300, 1e300)))
            if len(known) > len(cells.values) / 2 and (words := cells.kinds == WORD).any():
                place, word = table.place(words.argmax()), cells.text(words.argmax())
                raise InputError(f"At {place}, {word!r} is not a time. Mend or remove it.")
        else:
            others.append(_Column(name, cells))
    for step in steps:
        usual = np.median(step[~np.isnan(step)]) if np.isfinite(step).any() else 0
        # A clock that is coarser than the samples mostly stands still, and can only go back.
        if (odd := abs(step - usual) > usual / 2 if usual else step < 0).any():
            doubts.append(
                f"Time steps by {step[odd][0]:g} at {table.place(odd.argmax() + 1)}, but mostly by "
                f"{usual:g}. Samples are played evenly, so sort and resample them."
            )
            break
    return others


def _clock_seconds(cells: Cells) -> np.ndarray | None:
    seconds = np.empty(len(cells.values))
    for row, clock in enumerate(map(_CLOCK.search, cells)):
        if not clock:
            return None
        hours, minutes, rest = clock.groups("0")
        seconds[row] = int(hours) * 3600 + int(minutes) * 60 + float(rest.replace(",", "."))
    return seconds


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def _rank(column: _Column) -> int:
    words = _words(column.name)
    if re.search(_OTHER, words):
        return _NEVER
    return next(rank for rank, names in enumerate(_NAMES) if re.search(names, words))


def _choose(table: Table, columns: list[_Column], doubts: list[str]) -> tuple[_Column, bool]:
    """The one column to take, and whether it holds a loss."""
    filled = sorted((c for c in columns if np.isfinite(c.cells.values).any()), key=_rank)
    if not filled or (_rank(filled[0]) >= _UNKNOWN and min(map(_rank, columns)) < _UNIT_ONLY):
        start = shortened(" ".join(table.row(0)), 60)
        raise InputError(
            f"No row or column holds power ({table.place(0)} is {start!r}). Give dB, as -63.5."
        )
    column = filled[0]
    name, rank, values = repr(shortened(column.name)), _rank(column), column.cells.values
    may_be_title = table.widths.max() == 1
    if rank == _NEVER and not may_be_title:
        raise InputError(f"No column is named as received power, and {name} is not. {_SAY_WHICH}")
    is_loss = rank < _NEVER and re.search(_LOSS, _words(column.name))
    # A name that is only likely, such as "rx" or "rx gain (dB)", does not beat the next rank.
    is_likely = rank == _UNIT_ONLY - 1 or (rank == _UNKNOWN - 1 and not is_loss)
    if len(rivals := [c for c in filled if _rank(c) <= rank + is_likely]) > 1:
        choices = listed((repr(shortened(c.name) or c.cells.text(0)) for c in rivals), most=4)
        raise InputError(
            f"{len(rivals)} rows or columns could be the power (starting {choices}). "
            f"{_SAY_WHICH} If commas split values, write decimal points."
        )
    is_positive = bool(np.nanmax(values) > -np.nanmin(values))
    if is_loss:
        if not is_positive:
            doubts.append(f"{name} is negative, so it is read as a gain. If so, head it 'power'.")
        return column, is_positive
    if rank == _UNIT_ONLY or (rank == _UNKNOWN and (may_be_title or not column.name)):
        # With no rival, and below 0 dB, it can hardly be anything else.
        is_clear = not is_positive and all(_rank(c) == _NEVER for c in filled[1:])
    else:
        is_clear = rank < _UNKNOWN
    if not is_clear:
        which = f"The column {name}" if column.name else "The unnamed column"
        doubts.append(f"{which} is read as received power, but may be something else. {_SAY_WHICH}")
    return column, False


def _drops_db(table: Table, column: _Column, is_loss: bool, doubts: list[str]) -> np.ndarray:
    cells = column.cells
    usable = abs(cells.values) < 1e30  # instruments write 9.9e37 for a failed reading
    for i in np.flatnonzero(~usable & (cells.kinds > GAP))[:1]:
        raise InputError(
            f"At {table.place(i)}, {cells.text(i)!r} is not a power in dB. "
            "Write a number such as -63.5, or NaN for a lost sample."
        )
    with_unit = map(NUMBER.fullmatch, set(cells[cells.kinds == WITH_UNIT]))
    units = {number[2].lower() for number in with_unit if number and number[2]}
    if len(units) > 1:
        raise InputError(f"The values mix units ({', '.join(sorted(units))}). Convert them to dBm.")
    kept = np.flatnonzero(usable)
    span = np.arange(kept[0], kept[-1] + 1) if len(kept) else kept
    if len(kept) < max(3, len(span) / 2):
        raise InputError(
            f"There is a value in only {len(kept):,} of {count_of(len(usable), 'sample')}. "
            "Give at least 3, and half of all; split the file at long gaps."
        )
    values = cells.values[kept]
    known_db = -values if is_loss else values
    drops_db = np.percentile(known_db, 90) - np.interp(span, kept, known_db)
    drops_db.flags.writeable = False  # the cache shares it
    known_drops_db, lost = drops_db[kept - kept[0]], np.diff(kept) - 1
    # Receivers lose the signal deep in a blockage. Elsewhere a gap may hide a whole blockage.
    inside = np.minimum(known_drops_db[:-1], known_drops_db[1:]) >= BLOCKED_DB
    if (long := lost > np.maximum(SHORT_GAP, inside * len(span) / 10)).any():
        doubts.append(
            f"{lost[long][0]:,} samples are lost after {table.place(kept[long.argmax()])}, and "
            "are filled with a straight line. Split the file there."
        )
    watts = re.search(r"[(\[_][munμ]?w\b", f"{column.name} ({''.join(units)})", re.I)
    if watts or (values.min() >= 0 and not BLOCKED_DB <= values.max() <= 200):
        doubts.insert(0, "The values look linear, not in dB. Convert them with 10·log10(power).")
    elif (wild := (known_drops_db < -40) | (known_drops_db > 150)).any():
        i = kept[wild.argmax()]
        doubts.append(
            f"At {table.place(i)}, {cells.text(i)!r} is far from the rest. If lost, write NaN."
        )
    return drops_db
