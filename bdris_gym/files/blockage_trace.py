"""Reads measured received power in dB, as instruments and spreadsheets write it."""

import csv
import hashlib
import json
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ..errors import InputError

MAX_FILE_BYTES = 4 * 2**20
MAX_FOLDER_BYTES = 32 * 2**20
MAX_FILES = 1000
BLOCKED_DB = 6
SHORT_GAP = 10  # samples
SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

_NOTES = re.compile(r"[._~]|(read_?me|licen[cs]e|notes?|changelog|citation)(?![a-z])", re.I)
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]|NUM|DIV|VALUE|REF|#)|%|//)")
_GAP = re.compile(r"|-+|[-+]?nan|#?n/?a|#nv|null|none", re.I)
_NUMBER = re.compile(r"'?([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?) *(db\w*|.?[sw])?", re.I)
_CLOCK = re.compile(r"(?<!\d)(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_POWER = re.compile(r"power|rss|rsrp|level|(?<![a-z])db", re.I)
_TIME = re.compile(r"\W*(time(stamp)?|t|index|samples?|seconds?|m?s)(?![a-z])", re.I)
_PLAIN = str.maketrans("−–‐", "---", "\ufeff\u200b\x1a")

_Row = tuple[str, list[str]]  # where it is in the file, and its cells


@dataclass(frozen=True, eq=False)
class BlockageTrace:
    drops_db: tuple[np.ndarray, ...]  # for each file, its own 90th percentile less each sample
    digest: str  # SHA-256 over the files' bytes in order; not their names or place
    doubts: tuple[str, ...]  # each names the file, the cause and the mend


def trace_files(source: str) -> list[Path]:
    """The file itself, or a folder's traces in natural order (2 before 10)."""
    path = Path(source)
    try:
        path = path.expanduser()
        if path.is_file():
            return [path]
        found = [p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and not p.is_dir()]
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{source}: Cannot find or open the trace. Check the path.") from None
    files = sorted(p for p in found if not _NOTES.match(p.name))
    if not 1 <= len(files) <= MAX_FILES:
        raise InputError(
            f"{path}: The folder holds {len(files):,} traces ({', '.join(SUFFIXES)}). "
            f"Give one that holds 1 to {MAX_FILES:,}, outside its subfolders."
        )
    return sorted(files, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p.stem.lower()))


def load_blockage_trace(source: str) -> BlockageTrace:
    """The traces of a file or a folder, read again only when a file changes. It never warns."""
    try:
        stats = {path: path.stat() for path in trace_files(source)}
        for path, stat in stats.items():
            if stat.st_size > MAX_FILE_BYTES:
                raise InputError(f"{path}: The file is over {MAX_FILE_BYTES >> 20} MiB. Split it.")
        if sum(stat.st_size for stat in stats.values()) > MAX_FOLDER_BYTES:
            raise InputError(
                f"{source}: Traces total over {MAX_FOLDER_BYTES >> 20} MiB. Use fewer."
            )
        stamps = tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in stats.values())
        return _load(tuple(stats), stamps)
    except OSError as error:
        cause = f"Cannot read the file ({error.strerror})"
        raise InputError(f"{error.filename or source}: {cause}. Check the path.") from None


@lru_cache(maxsize=4)
def _load(paths: tuple[Path, ...], stamps: object) -> BlockageTrace:
    digest, drops_db, doubts = hashlib.sha256(), [], []
    for path in paths:
        raw = path.read_bytes()
        # With the length, a trace that is cut into two files gets another digest.
        digest.update(b"%d:%b" % (len(raw), raw))
        found: list[str] = []
        try:
            name, places, cells = _power_column(*_table(_rows(_lines(raw)), found), found)
            drops_db.append(_drops_db(name, places, cells, found))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except csv.Error as error:
            raise InputError(f"{path}: It is not CSV ({error}). Check its quotes.") from None
        doubts += [f"{path}: {doubt}" for doubt in found]
    # One clear pass among many is ordinary, so only the whole source is judged.
    if (deepest_db := max(drops.max() for drops in drops_db)) < BLOCKED_DB:
        doubts.append(
            f"{paths[0].parent if paths[1:] else paths[0]}: The power never drops {BLOCKED_DB} dB "
            f"(at most {deepest_db:.3g}), so nothing is blocked. Give a trace with a blockage."
        )
    return BlockageTrace(tuple(drops_db), digest.hexdigest(), tuple(doubts))


def _lines(raw: bytes) -> list[str]:
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        # Code pages agree on digits, so a wrong one can spoil only a label.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("The file is not text. Save it as CSV.")
    return re.split(r"\r{0,2}\n|\r", unicodedata.normalize("NFKC", text).translate(_PLAIN).rstrip())


@lru_cache(maxsize=4096)  # instruments round, so the same cells recur
def _number(cell: str) -> float:
    match = _NUMBER.fullmatch(cell)
    return float(match[1].replace(",", ".")) if match else np.nan


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    """A faulty value such as -6o or #REF! counts, or it could be skipped as a title."""
    return bool(_NUMBER.fullmatch(cell) or re.match(r"-\d|[-+]?inf(inity)?$|#.*!", cell, re.I))


def _is_word(cell: str) -> bool:
    return not (_GAP.fullmatch(cell) or _is_value(cell))


def _separator(lines: list[str]) -> str:
    """What parts the cells of the lines that hold most digits. A newline, for one column."""
    bare = [re.sub(r'"[^"]*"', lambda m: re.sub(r"[^-\d]", "", m[0]), line) for line in lines]
    digits = np.array([sum(map(str.isdigit, line)) for line in bare])
    marks = {";": ";", "\t": "\t", "|": r"\|", ",": ",", " ": r"\S +[-+.]?\d"}
    for separator, mark in marks.items():
        if separator == "," and (values := [s.strip() for s in bare if re.match(r" *-?\d", s)]):
            pairs = [s for s in values if "," in s and _NUMBER.fullmatch(s)]
            if len(pairs) > sum("," in s for s in values) / 2:
                head = next((s for s in reversed(lines) if s.strip() and _is_word(s.strip())), "")
                if len(pairs) < len(values) or ("," not in head and _POWER.search(head)):
                    return "\n"
                if not any(_TIME.match(name) for name in head.split(",")[: 2 * ("," in head)]):
                    raise InputError(
                        f"{pairs[0]!r} may be one value with a decimal comma, or two columns. "
                        "Add a header that says which: 'power', 'time,power' or 'power,time'."
                    )
        if digits[[bool(re.search(mark, line)) for line in bare]].sum() > digits.sum() / 2:
            return separator
    return "\n"


def _rows(lines: list[str]) -> list[_Row]:
    """The cells of the file, turned if need be so that each sample has a row."""
    separator = _separator([line for line in lines if not _COMMENT.match(line)] or [""])
    rows: list[_Row] = []
    for number, line in enumerate(lines, start=1):
        if not _COMMENT.match(line):
            quoting = ";" if separator == "\n" else separator
            cells = next(
                csv.reader(
                    [line if line.strip() else ""], delimiter=quoting, skipinitialspace=True
                ),
                [],
            )
            rows.append((f"line {number}", [cell.strip() for cell in cells]))
    counts = [sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) for _, cells in rows]
    if not any(counts):
        sample = next((cells[-1][:40] for _, cells in reversed(rows) if any(cells)), "")
        raise InputError(
            f"No numbers, and the file ends in {sample!r}. Give power in dB, as -63.5."
        )
    if max(counts) > np.count_nonzero(counts):  # the samples run along a row
        top = next(
            i
            for i, (_, cells) in enumerate(rows)
            if len(cells) > max(counts) / 2 + 1 or counts[i] == max(counts)
        )
        across = [cells for (_, cells), n in zip(rows[top:], counts[top:], strict=True) if n]
        turned = zip_longest(*across, fillvalue="")
        rows = [(f"column {n}", list(cells)) for n, cells in enumerate(turned, start=1)]
        if separator == "," and len(across) == 1:
            pairs = re.findall(r"(?<![^,])-\d\d+,\d+(?![^,])", ",".join(across[0]))
            if len(pairs) > len(rows) / 5:
                raise InputError(f"{pairs[0]!r} seems to hold a decimal comma. Write a point.")
    return rows


def _table(rows: list[_Row], doubts: list[str]) -> tuple[list[str], list[_Row]]:
    """The names of the columns, if any, and the rows without titles and footers."""
    data = [i for i, (_, cells) in enumerate(rows) if any(map(_is_value, cells))]
    # Titles and an instrument's settings have words where a typical row has none.
    typical = rows[data[len(data) * 3 // 4]][1]
    worded = {k for k, cell in enumerate(typical) if _is_word(cell)}
    first = next(i for i in data if {k for k, c in enumerate(rows[i][1]) if _is_word(c)} <= worded)
    heads = [cells for _, cells in rows[:first] if any(map(_is_word, cells))]
    names = next((cells for cells in reversed(heads) if len(cells) >= len(typical)), [])
    for place, cells in rows[:first][-1:] + rows[data[-1] + 1 :][:1]:
        if value := re.search(r"(?<!\w)-\d[\d.,]*", " ".join(cells)):
            doubts.append(f"The text at {place} is skipped. If {value[0]} is a sample, mend it.")
    rows = rows[first : data[-1] + 1]
    blank = [place for place, cells in rows if not cells]
    if len(typical) > 1 or len(blank) >= len(rows) // 2:  # spacing, and no lost samples
        return names, [row for row in rows if any(row[1]) or row[0].startswith("column")]
    if blank:
        doubts.append(
            f"Empty {blank[0]} is taken for a lost sample. Write NaN there, or remove it."
        )
    return names, rows


def _power_column(
    names: list[str], rows: list[_Row], doubts: list[str]
) -> tuple[str, list[str], tuple[str, ...]]:
    """The name of the one column of power, the place of each of its cells, and the cells."""
    places = [place for place, _ in rows]
    width = len(names) or int(np.median([len(cells) for _, cells in rows]) + 0.5) or 1
    for place, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"At {place}, {next(filter(None, cells[width:]))[:40]!r} is one cell too many. "
                "Remove it, or write a decimal point if a decimal comma split the value."
            )
    columns = list(zip_longest(*(cells[:width] for _, cells in rows), fillvalue=""))
    names = names or [""] * width
    powers, steps = [], []
    for k, column in enumerate(columns):
        values = np.array([_number(cell) for cell in column])
        known = values[np.isfinite(values)]
        rises = np.sum(known[1:] > known[:-1]) > 0.8 * max(len(known) - 1, 1)
        if all(clocks := [_CLOCK.search(cell) for cell in column]):
            seconds = [int(c[1] or 0) * 3600 + int(c[2]) * 60 + _number(c[3]) for c in clocks if c]
            steps.append((np.diff(seconds) + 21600) % 43200 - 21600)  # clocks wrap at 12 or 24 h
        elif not _POWER.search(names[k]) and (
            _TIME.match(names[k]) or (rises and (width > 1 or known[0] >= 0))
        ):
            steps.append(np.diff(values.clip(-1e300, 1e300)))
            if len(known) > len(column) / 2 and (word := next(filter(_is_word, column), "")):
                place = places[column.index(word)]
                raise InputError(f"At {place}, {word[:40]!r} is not a time. Mend or remove it.")
        elif len(known):
            powers.append(k)
    named = [k for k in range(len(columns)) if _POWER.search(names[k])]
    powers = [k for k in powers if k in named or not named]
    if not powers:
        start = " ".join(rows[0][1])[:60]
        raise InputError(
            f"No row or column holds power ({places[0]} is {start!r}). Give dB, as -63.5."
        )
    if len(powers) > 1:
        choices = ", ".join(repr((names[k] or columns[k][0])[:40]) for k in powers[:4])
        raise InputError(
            f"{len(powers)} rows or columns could be the power (starting {choices}). "
            "Keep one, or head only one 'power'. If commas split values, write decimal points."
        )
    for step in steps:
        usual = np.median(step[~np.isnan(step)]) if np.isfinite(step).any() else 0
        # A clock that is coarser than the samples mostly stands still, and can only go back.
        if (odd := abs(step - usual) > usual / 2 if usual else step < 0).any():
            doubts.append(
                f"Time steps by {step[odd][0]:g} at {places[odd.argmax() + 1]}, but mostly by "
                f"{usual:g}. Samples are played evenly, so sort and resample them."
            )
            break
    return names[powers[0]], places, columns[powers[0]]


def _drops_db(
    name: str, places: list[str], cells: tuple[str, ...], doubts: list[str]
) -> np.ndarray:
    power_db = np.array([_number(cell) for cell in cells])
    usable = abs(power_db) < 1e30  # instruments write 9.9e37 for a failed reading
    for i in np.flatnonzero(~usable):
        if not _GAP.fullmatch(cells[i]):
            raise InputError(
                f"At {places[i]}, {cells[i][:40]!r} is not a power in dB. "
                "Write a number such as -63.5, or NaN for a lost sample."
            )
    units = {m[2].lower() for cell in set(cells) if (m := _NUMBER.fullmatch(cell)) and m[2]}
    if len(units) > 1:
        raise InputError(f"The values mix units ({', '.join(sorted(units))}). Convert them to dBm.")
    kept = np.flatnonzero(usable)
    span = np.arange(kept[0], kept[-1] + 1) if len(kept) else kept
    if len(kept) < max(3, len(span) / 2):
        raise InputError(
            f"Only {len(kept):,} of {len(cells):,} samples hold a value. "
            "Give at least 3, and half of all; split the file at long gaps."
        )
    known_db = power_db[kept]
    drops_db = np.percentile(known_db, 90) - np.interp(span, kept, known_db)
    drops_db.flags.writeable = False  # the cache shares it
    known_drops_db, lost = drops_db[kept - kept[0]], np.diff(kept) - 1
    # Receivers lose the signal deep in a blockage. Elsewhere a gap may hide a whole blockage.
    inside = np.minimum(known_drops_db[:-1], known_drops_db[1:]) >= BLOCKED_DB
    if (long := lost > np.maximum(SHORT_GAP, inside * len(span) / 10)).any():
        doubts.append(
            f"{lost[long][0]:,} samples are lost after {places[kept[long.argmax()]]}, and are "
            "filled with a straight line. Split the file there."
        )
    watts = re.search(r"[(\[_][munμ]?w\b", f"{name} ({''.join(units)})", re.I)
    if watts or (known_db.min() >= 0 and not BLOCKED_DB <= known_db.max() <= 200):
        doubts.append("The values look linear, not in dB. Convert them with 10·log10(power).")
    elif (wild := (known_drops_db < -40) | (known_drops_db > 150)).any():
        i = kept[wild.argmax()]
        doubts.append(f"At {places[i]}, {cells[i]!r} is far from the rest. If lost, write NaN.")
    elif re.search("loss|atten", name, re.I):
        doubts.append(f"{name!r} sounds like a loss, but is read as power. If so, negate it.")
    return drops_db
