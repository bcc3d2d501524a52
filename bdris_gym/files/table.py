"""Reads a table of numbers from text, as instruments and spreadsheets write it."""

import array
import csv
import itertools
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..errors import InputError, shortened

# What a cell holds, in rising likeness to a number. A faulty value, such as -6o or #REF!, is kept
# apart from words, or it could be skipped as a title.
EMPTY, GAP, WORD, FAULTY, WITH_UNIT, PLAIN = range(6)
NUMBER = re.compile(r"'?([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?) *(db\w*|.?[swv])?", re.I)
LEVEL_NAME = re.compile(r"power|rss|rsrp|level|loss|(?<![a-z])(db|prx)", re.I)
TIME_NAME = re.compile(r"\W*(time(stamp)?|t|index|samples?|seconds?|m?s(?!\d))(?![a-z])", re.I)

_GAP = re.compile(r"-+|[-+]?nan|#?n/?a|#nv|null|none", re.I)
_FAULTY = re.compile(r"-\d|[-+]?inf(inity)?$|#.*!", re.I)
_UNIT = re.compile(r"\W*(db\w*|[kmgcμun]?([mswv]|hz)|m/s|sec|deg)?\W*", re.I)
_SUMMARY = re.compile(r"\W*(total|sum|mean|average)\W*", re.I)
_BLANK_OR_COMMENT = re.compile(r"\s*(?:$|(#(?!N/?[AV]|NUM|DIV|VALUE|REF|#)|%|//)(.*))")
_LOOKALIKES = dict.fromkeys("−–‐", "-") | dict.fromkeys("\ufeff\u200b\x1a", "")
# With every digit as 0, a million lines or cells have a few forms, and each form is judged once.
_FORM = str.maketrans("123456789", "0" * 9)
_PIECE = 2**16  # characters
_HEADER_LINES = 200
_MOST_NOTED_COLUMNS = 1000  # each is looked at on its own


@dataclass(frozen=True)
class Cells:
    """A run of a file's cells. The last cell of the whole file is an empty spare."""

    kinds: np.ndarray
    values: np.ndarray  # NaN where a cell is no number
    index: np.ndarray  # into `_texts`, which all runs share
    _texts: np.ndarray

    def __getitem__(self, at: np.ndarray | slice) -> "Cells":
        return Cells(self.kinds[at], self.values[at], self.index[at], self._texts)

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self.index), _PIECE):
            # Older NumPy, up to 2.1 at least, loses long strings that 32-bit indices pick.
            yield from self._texts[self.index[start : start + _PIECE].astype(np.intp)].tolist()

    def texts(self) -> np.ndarray:
        return self._texts[self.index.astype(np.intp)]

    def text(self, at: int | np.integer) -> str:
        """Short enough for a message."""
        return shortened(self._texts[self.index[at]])


@dataclass(frozen=True)
class Table:
    """Rows of any lengths, each a span of the cells."""

    cells: Cells
    starts: np.ndarray
    widths: np.ndarray
    places: np.ndarray  # where each row is in the file, counted from 1
    along: str = "line"  # or "column", if the file was turned

    def __getitem__(self, at: np.ndarray | slice) -> "Table":
        return Table(self.cells, self.starts[at], self.widths[at], self.places[at], self.along)

    def place(self, row: int | np.integer) -> str:
        return f"{self.along} {self.places[row]}"

    def row(self, row: int | np.integer) -> list[str]:
        return list(self.cells[self.starts[row] : self.starts[row] + self.widths[row]])

    def column(self, k: int) -> Cells:
        return self.cells[np.where(k < self.widths, self.starts + k, -1)]

    def count(self, least: int, skipped: int = 0) -> np.ndarray:
        """For each row, how many cells after the first `skipped` are of at least this kind."""
        before = np.cumsum(np.r_[False, self.cells.kinds >= least], dtype=np.int32)
        first = self.starts + np.minimum(self.widths, skipped)
        return before[self.starts + self.widths] - before[first]


def read_table(
    raw: bytes, warnings: list[str], column: str | None = None
) -> tuple[Table, list[str]]:
    """A row for each sample, without titles and footers, and a name or "" for each column.

    The line that names `column` is the header, and shows the separator. Nothing else is guessed.
    """
    text = _decode(raw)
    sample = text if len(text) < 2 * _PIECE else text[:_PIECE] + text[-_PIECE:]
    header = _header_with(column, text[:_PIECE]) if column else None
    separator = header[1] if header else _separator(sample)
    try:
        table, comments = _split(text, separator)
    except csv.Error as error:
        raise InputError(f"It is not CSV ({error}). Check its quotes.") from None
    if header:
        return _under_header(table, header[0], comments, warnings)
    table, names = _body(_upright(table, separator), warnings)
    width = len(names) or int(np.median(table.widths) + 0.5) or 1
    _refuse_extra_cells(table, width, GAP)
    # numpy.savetxt writes its header as a comment. One that holds a number is a remark.
    above = comments.get(table.places[0] - 1, "").strip() if table.along == "line" else ""
    if not names and not re.search(r"\b\d+\b", above):
        splits = (re.split(r"\s*[,;\t]\s*", above), above.split())
        names = next((split for split in splits if len(split) == width), [])
    return table, [name if _kind(name) == WORD else "" for name in names] or [""] * width


def find_name(name: str, names: list[str]) -> list[int]:
    """Where a typed name stands, in any letter case. Failing that, a unit may be left out."""

    def plain(text: str) -> str:  # a scenario's path may have had its slashes turned
        return re.sub(r"[\s/\\]+", " ", unicodedata.normalize("NFKC", text)).strip().lower()

    for known in (names, [re.sub(r"[(\[][^)\]]*[)\]]$", "", each) for each in names]):
        if found := [k for k, each in enumerate(known) if plain(each) == plain(name)]:
            return [k for k in found if names[k] == name] or found
    return []


def _header_with(column: str, text: str) -> tuple[int, str] | None:
    """The number of the widest line of names that holds `column`, and its separator."""
    found = []
    for number, line in enumerate(text.split("\n")[:_HEADER_LINES], start=1):
        for separator in () if _BLANK_OR_COMMENT.match(line) else ";\t|, ":
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
            is_row = sum(_is_number(cell.strip()) for cell in cells) >= len(cells) / 2
            if not is_row and find_name(column, cells):
                found.append((separator != " " and len(cells) > 1, len(cells), number, separator))
                break
    if not found:
        return None
    _, width, number, separator = max(found, key=lambda each: each[:2])
    return number, separator if width > 1 else "\n"


def _under_header(
    table: Table, line: int, comments: dict[int, str], warnings: list[str]
) -> tuple[Table, list[str]]:
    at = int(np.searchsorted(table.places, line))
    names, body = table.row(at), table[at + 1 :]
    if len(body.starts) and any(units := body.row(0)) and all(map(_UNIT.fullmatch, units)):
        units += [""] * len(names)
        names = [
            f"{a} ({b.strip('()[]')})" if b.strip("-") else a
            for a, b in zip(names, units, strict=False)
        ]
        body = body[1:]
    if len(names) > 1 or 2 * np.sum(body.widths == 0) >= len(body.widths) - 1:
        body = body[body.count(GAP) > 0]  # spacing, and no lost samples
    if not (data := np.flatnonzero(body.count(FAULTY))).size:
        raise InputError(
            f"No numbers follow its header on line {line}. Give power in dB, as -63.5."
        )
    body = body[: data[-1] + 1]
    _refuse_summary(body, 0, len(body.starts) - 1)
    _refuse_extra_cells(body, len(names), WITH_UNIT)
    if len(among := [number for number in comments if number > line]) > len(data) / 100 + 1:
        warnings.append(f"{len(among):,} lines from line {among[0]} on are skipped as comments.")
    return body, names


def _refuse_extra_cells(table: Table, width: int, least: int) -> None:
    for row in np.flatnonzero(table.count(least, skipped=width))[:1]:
        extra = shortened(next(filter(None, table.row(row)[width:])))
        raise InputError(
            f"At {table.place(row)}, {extra!r} is one cell too many. Remove it, or write a "
            "decimal point if a decimal comma split the value."
        )


def _refuse_summary(table: Table, first: int, last: int | np.integer) -> None:
    for word in set(filter(_SUMMARY.fullmatch, table.row(last))) - set(table.row(first)):
        raise InputError(f"At {table.place(last)}, {word!r} is not a sample. Remove that row.")


def _decode(raw: bytes) -> str:
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        # Code pages agree on digits, so a wrong one can spoil only a label.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("The file is not text. Save it as CSV.")
    text = unicodedata.normalize("NFKC", text)
    for old, new in (*_LOOKALIKES.items(), ("\r\r\n", "\r\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text.rstrip()


@lru_cache(maxsize=4096)
def _kind(cell: str) -> int:
    if number := NUMBER.fullmatch(cell):
        return PLAIN if number[1] == cell else WITH_UNIT
    if not cell or _GAP.fullmatch(cell):
        return GAP if cell else EMPTY
    return FAULTY if _FAULTY.match(cell) else WORD


def _separator(text: str) -> str:
    """What parts the cells of the lines that hold most digits. A newline, for one column."""
    forms = text.translate(_FORM).split("\n")
    lines = {form: n for form, n in Counter(forms).items() if not _BLANK_OR_COMMENT.match(form)}
    bare = {line: re.sub(r'"[^"]*"', lambda m: re.sub(r"[^-\d]", "", m[0]), line) for line in lines}
    digits = {line: count * bare[line].count("0") for line, count in lines.items()}
    values = [line for line in lines if re.match(r" *-?\d", bare[line])]
    commas = [line for line in values if "," in bare[line]]
    pairs = [line for line in commas if NUMBER.fullmatch(bare[line].strip())]
    marks = {";": ";", "\t": "\t", "|": r"\|", ",": ",", " ": r"\S +[-+.]?\d"}
    found = [
        separator
        for separator, mark in marks.items()
        if sum(digits[x] for x in lines if re.search(mark, bare[x])) > sum(digits.values()) / 2
    ]
    mostly_pairs = sum(lines[x] for x in pairs) > sum(lines[x] for x in commas) / 2
    if mostly_pairs and set(found) <= {",", " "}:
        if any(_names_two_columns(line) for line in lines):
            return ","
        head = next((line for line in reversed(lines) if _kind(line.strip()) == WORD), "")
        if pairs != values or ("," not in head and LEVEL_NAME.search(head)):
            return "\n"
        if not any(TIME_NAME.match(name) for name in head.split(",")[: 2 * ("," in head)]):
            pair = text.split("\n")[forms.index(pairs[0])].strip()
            raise InputError(
                f"{pair!r} may be one value with a decimal comma, or two columns. "
                "Add a header that says which: 'power', 'time,power' or 'power,time'."
            )
    if len(found) < 2:
        return found[0] if found else "\n"
    return _most_consistent(found, Counter(forms))


def _names_two_columns(line: str) -> bool:
    names = line.split(",")
    known = (_kind(n) == WORD and (TIME_NAME.match(n) or LEVEL_NAME.search(n)) for n in names)
    return len(names) == 2 and all(known)


def _most_consistent(separators: list[str], lines: Counter[str]) -> str:
    """The separator that gives the best table. Of equals, the first is rarest inside a cell."""
    splits = {each: {line: _cells(line, each) for line in lines} for each in separators}
    rows = {
        line: count
        for line, count in lines.items()
        if not _BLANK_OR_COMMENT.match(line)
        and any(_is_number(cell) for split in splits.values() for cell in split[line])
    }

    first, *others = separators
    samples = [line for line in rows if any(map(_is_number, splits[first][line]))]

    def mostly(separator: str, holds: Callable[[list[str]], bool]) -> bool:
        held = sum(count for line, count in rows.items() if holds(splits[separator][line]))
        return held > sum(rows.values()) / 2

    def is_rival(separator: str, cells: list[str]) -> bool:
        """Whether it frees a number from a cell, and cuts none as a decimal comma would."""
        cut = {cell: parts for cell in cells if len(parts := _cells(cell, separator)) > 1}
        frees = any(_is_number(part) for parts in cut.values() for part in parts)
        return frees and not any(map(_is_number, cut))

    def merits(separator: str) -> tuple[int, ...]:
        split = splits[separator]
        typical = split[max(rows, key=rows.__getitem__)]
        named = max((_columns_named(split[x], typical) for x in lines if x not in rows), default=0)
        # Power in dB is mostly negative, and the numbers in a note are mostly not.
        negative = mostly(separator, lambda row: any(_is_number(c) and c[0] == "-" for c in row))
        return (
            mostly(separator, lambda row: any(map(_is_number, row))),
            named + negative,
            mostly(separator, lambda row: all(map(_is_number, row))),
            len({len(split[line]) for line in samples}) <= 1,
        )

    rivals = [each for each in others if mostly(first, partial(is_rival, each))]
    return max([first, *rivals], key=merits) if rivals else first


def _columns_named(head: list[str], row: list[str]) -> int:
    """How many of a row's cells a line heads as a time or a level. A title seldom heads any."""
    if len(head) != len(row) or len(row) < 2:
        return 0
    return sum(
        bool(_is_number(cell) if LEVEL_NAME.search(name) else TIME_NAME.match(name))
        for name, cell in zip(head, row, strict=True)
    )


def _is_number(cell: str) -> bool:
    return _kind(cell) >= WITH_UNIT


def _cells(line: str, separator: str) -> list[str]:
    """Near enough to the reader's cells to judge a separator, and never an error."""
    bare = re.sub(
        r'"[^"]*"', lambda quoted: re.sub(r'[";\t|, ]', "", quoted[0]), line.lstrip("#%/")
    )
    cells = re.findall("[^ ]+", bare) if separator == " " else bare.split(separator)
    return [cell.strip() for cell in cells]


def _split(text: str, separator: str) -> tuple[Table, dict[int, str]]:
    """The file's rows, and its comments by their line."""
    delimiter = ";" if separator == "\n" else separator
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    if '"' in text:  # a quoted cell may hold line breaks
        edge = f"[^\n{re.escape(delimiter)}]"
        text = re.sub(f'"(?<!{edge}")[^"]{{0,999}}"(?!{edge})', _in_one_line, text)
    parts, widths, comments = [], array.array("i"), {}
    for piece in re.findall(rf"((?s:.{{0,{_PIECE}}}).*)\n", text + "\n"):
        lines, cells = piece.split("\n"), []
        if re.search(r"\n\s*[\n#%/]", f"\n{piece}\n"):  # most pieces have no such line
            for k, line in enumerate(lines):
                if match := _BLANK_OR_COMMENT.match(line):
                    lines[k] = ""
                    if match[1]:
                        comments[len(widths) + k + 1] = match[2]
        # A quote that is left open must end with its line.
        for row in (next(parse([line])) for line in lines) if '"' in piece else parse(lines):
            cells += row
            widths.append(len(row))
        parts += [_read_cells(cells[k : k + _PIECE]) for k in range(0, len(cells), _PIECE)]
    kinds, values, texts = map(np.concatenate, zip(*parts, _read_cells([""]), strict=True))
    whole, sizes = Cells(kinds, values, _up_to(len(kinds)), texts), np.array(widths)
    table = Table(whole, sizes.cumsum(dtype=np.int32) - sizes, sizes, _up_to(len(sizes)) + 1)
    return table[~np.isin(table.places, list(comments))], comments


def _in_one_line(quoted: re.Match[str]) -> str:
    return quoted[0].replace("\n", " ")


def _up_to(count: int) -> np.ndarray:
    return np.arange(count, dtype=np.int32)


def _read_cells(cells: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells = list(map(str.strip, cells))
    joined = "\n".join(cells)
    kinds = np.fromiter(map(_kind, joined.translate(_FORM).split("\n")), np.int8)
    numbers = joined.replace(",", ".").split("\n") if "," in joined else cells
    values = np.full(len(cells), np.nan)
    for kind, read in ((PLAIN, float), (WITH_UNIT, _without_unit)):
        chosen = itertools.compress(numbers, (kinds == kind).tolist())
        values[kinds == kind] = np.fromiter(map(read, chosen), float)
    return kinds, values, np.array(cells, np.dtypes.StringDType())


@lru_cache(maxsize=4096)  # instruments round, so the same cells recur
def _without_unit(cell: str) -> float:
    return float(NUMBER.findall(cell)[0][0])


def _upright(table: Table, separator: str) -> Table:
    """The table, turned if its samples run along a row."""
    counts = table.count(WITH_UNIT)
    if not counts.any():
        last = next((table.row(row)[-1] for row in np.flatnonzero(table.count(GAP))[-1:]), "")
        raise InputError(
            f"No numbers, and the file ends in {shortened(last)!r}. Give power in dB, as -63.5."
        )
    if (most := counts.max()) <= np.count_nonzero(counts):
        return table
    top = np.argmax((table.widths > most / 2 + 1) | (counts == most))
    across = table[top:][counts[top:] > 0]
    width, steps = len(across.starts), _up_to(across.widths.max())
    if separator == "," and width == 1:
        pairs = re.findall(r"(?<![^,])-\d\d+,\d+(?![^,])", ",".join(across.row(0)))
        if len(pairs) > len(steps) / 5:
            raise InputError(f"{pairs[0]!r} seems to hold a decimal comma. Write a point.")
    order = np.where(steps[:, None] < across.widths, across.starts + steps[:, None], -1)
    cells = table.cells[np.append(order, -1)]
    return Table(cells, steps * width, np.full_like(steps, width), steps + 1, "column")


def _first_under_names(table: Table, first: int, typical: int) -> int:
    """`first`, or an earlier row if from the names on all are samples that only add words."""
    above, numbers = table[:first], list(map(_is_number, table.row(typical)))
    if not first or not any(numbers) or len(numbers) > _MOST_NOTED_COLUMNS:
        return first
    kinds = np.array([above.column(int(k)).kinds for k in np.flatnonzero(numbers)])
    # Another column may hold numbers in some rows only, as a hexadecimal name does.
    unlike = (kinds < WITH_UNIT).any(axis=0), (kinds == WORD).all(axis=0)[: max(first - 2, 0)]
    for head in (head for rows in unlike for head in np.flatnonzero(rows)[-1:]):
        names = table.row(head)
        if all(_kind(name) == WORD for name in names) and len(names) >= above.widths[head:].max():
            return int(head) + 1
    return first


def _body(table: Table, warnings: list[str]) -> tuple[Table, list[str]]:
    """The rows without titles and footers, and the names of the columns, if any."""

    def worded(row: int | np.integer) -> set[int]:
        return {k for k, cell in enumerate(table.row(row)) if _kind(cell) == WORD}

    data = np.flatnonzero(table.count(FAULTY))
    # Titles and an instrument's settings have words where a typical row has none.
    typical = int(data[len(data) * 3 // 4])
    first, end = next(int(row) for row in data if worded(row) <= worded(typical)), data[-1] + 1
    first = _first_under_names(table, first, typical)
    wide = np.flatnonzero(table.widths[:first] >= table.widths[typical])
    heads = [table.row(row) for row in wide if worded(row)]
    # A spoilt first sample has words too, but also numbers, and must not hide the names above it.
    sign = "-"  # of a number in a skipped row that may be a sample
    has_numbers = [any(map(NUMBER.fullmatch, head)) for head in heads[-2:]]
    if has_numbers == [False, True] and not any(map(LEVEL_NAME.search, heads[-1])):
        heads.pop()
        sign = "-?"
    names = heads[-1] if heads else []
    if heads[:-1] and all(map(_UNIT.fullmatch, names)):  # a row of units, under the names
        names = [f"{a} {b}".strip(" -") for a, b in zip(heads[-2] + names, names, strict=False)]
    _refuse_summary(table, first, end - 1)
    for row in (first - 1, end):
        beside = " ".join(table.row(row)) if 0 <= row < len(table.starts) else ""
        if re.search(rf"(?<!\w){sign}\d", beside):
            warnings.append(
                f"The text at {table.place(row)} is skipped. If it is a sample, fix it."
            )
    body = table[first:end]
    blank = np.flatnonzero(body.widths == 0)
    if table.along == "line" and (table.widths[typical] > 1 or len(blank) >= (end - first) // 2):
        return body[body.count(GAP) > 0], names  # spacing, and no lost samples
    if len(blank):
        warnings.append(
            f"Empty {body.place(blank[0])} is taken for a lost sample. Write NaN there, or "
            "remove it."
        )
    return body, names
