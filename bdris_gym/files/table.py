"""Reads a table from text: its cells, its header, and the rows that hold samples."""

import array
import contextlib
import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import chardet
import numpy as np

from ..errors import InputError, shortened
from .trace_source import Reading

NUMBER = re.compile(r"'?([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)\s*(db\w*|.?[swv])?", re.I)
GAP = re.compile(r"-*|[-+]?nan|#?n/?a|#nv|null|none", re.I)
TIME_NAME = re.compile(r"\W*(time(stamp)?|t|index|samples?|seconds?|m?s(?!\d))(?![a-z])", re.I)

_UNIT = re.compile(r"\W*(db\w*|[kmgcμun]?([mswv]|hz)|m/s|km/h|sec|deg)?\W*", re.I)
_SUMMARY = re.compile(r"\W*(total|sum|mean|average|median|min|max|std)\W*", re.I)
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AV]|NUM|DIV|VALUE|REF|#)|%|//)(.*)")
_DECIMAL_COMMA = re.compile(r"(?<![^\s;|])([-+]?[\d:]+),(\d+(?:[eE][-+]?\d+)?)(?![^\s;|])")
_PAST_POWER = re.compile(r"((?<![^\s;|,])-\d\d\d?(?:[.,]\d+|(?!,\d))(?: ?dB\w*)? *[;\t|, ]).*")
_SAME = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": ""}
_SAME |= dict.fromkeys("−–‐", "-")
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_ENCODINGS += ["cp1252", "cp1251", "gb18030", "cp932"]
_SEPARATORS = ";\t|,"
_PIECE = 2**16  # characters or cells that are held as Python objects at one time
_TITLE_LINES, _FOOTER_LINES, _MOST_CELLS = 200, 20, 1000
_TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Table:
    """Rows of any lengths, each a span of the cells. The very last cell is an empty spare."""

    cells: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    places: np.ndarray  # where each row is in the file, counted from 1
    along: str = "line"  # or "column", if the samples run along a line
    names: tuple[str, ...] = ()  # "" for a column that has none

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, at: np.ndarray | slice) -> "Table":
        return replace(self, starts=self.starts[at], widths=self.widths[at], places=self.places[at])

    def place(self, row: int | np.integer) -> str:
        return f"{self.along} {self.places[row]}"

    def row(self, row: int | np.integer, most: int = _MOST_CELLS) -> list[str]:
        return self.cells[self.starts[row] :][: min(self.widths[row], most)].tolist()

    def column(self, k: int) -> np.ndarray:
        step = int(self.widths[0])
        if k < step and (self.widths == step).all() and (np.diff(self.starts) == step).all():
            return self.cells[self.starts[0] + k :: step][: len(self)]  # a view is far quicker
        # Older NumPy, up to 2.1 at least, loses long strings that 32-bit indices pick.
        return self.cells[np.where(k < self.widths, self.starts + k, -1).astype(np.intp)]

    def filled(self, skipped: int = 0) -> np.ndarray:
        """Whether each row has any text after its first `skipped` cells."""
        before = np.cumsum(np.r_[False, self.cells != ""], dtype=np.int32)
        first = self.starts + np.minimum(self.widths, skipped)
        return before[self.starts + self.widths] > before[first]


def numbers(texts: np.ndarray) -> np.ndarray:
    """NaN for a gap, and infinity for any other text that is no number."""
    with contextlib.suppress(ValueError):
        return texts.astype(float)
    with contextlib.suppress(ValueError):
        return np.fromiter((float(x.replace(",", ".")) for x in each(texts)), float, len(texts))
    return np.fromiter(map(number, each(texts)), float, len(texts))


def each(texts: np.ndarray) -> Iterator[str]:
    for start in range(0, len(texts), _PIECE):
        yield from texts[start : start + _PIECE].tolist()


@lru_cache(maxsize=4096)  # instruments round, so the same cells recur
def number(cell: str) -> float:
    if found := NUMBER.fullmatch(cell):
        return float(found[1].replace(",", "."))
    return math.nan if GAP.fullmatch(cell) else math.inf


def _is_word(cell: str) -> bool:
    return math.isinf(number(cell))


def _is_name(cell: str) -> bool:
    return cell[:1].isalpha() and _is_word(cell)


def _numeric(row: list[str]) -> list[int]:
    return [k for k, cell in enumerate(row) if math.isfinite(number(cell))]


def read_table(raw: bytes, reading: Reading) -> Table:
    """A row for each sample, with the names of the columns."""
    table, separator, comments = _split(_decoded(raw))
    table = _upright(table)
    body = _body(table[table.filled()], separator, comments, reading)
    width = len(body.names)
    # Extra cells shift those that follow, unless they are only the rest of a closing note.
    for at in np.flatnonzero(body.filled(width)):
        last, *extra = body.row(at, width + _MOST_CELLS)[width - 1 :]
        if not _is_word(last) or (_numeric(extra[:1]) and "note" not in body.names[-1].lower()):
            reading.doubt(
                f"At {body.place(at)}, {shortened(max(extra, key=bool))!r} is one cell too many.",
                "Remove it, name its column, or write a point if a decimal comma split a value",
            )
            break
    # A spreadsheet saves an empty cell of a lone column as an empty line.
    whole = table[(body.places[0] <= table.places) & (table.places <= body.places[-1])]
    if width == 1 and len(body) < len(whole) < 2 * len(body) - 1:
        for at in np.flatnonzero(whole.widths == 0)[:1]:
            reading.warnings.append(f"Empty {whole.place(at)} is a lost sample. If not, remove it.")
        return replace(whole, names=body.names)
    return body


def _decoded(raw: bytes) -> str:
    # Lines of digits would drown the few letters that tell one code page from another.
    telling = itertools.islice(itertools.filterfalse(bytes.isascii, io.BytesIO(raw)), 200)
    found = chardet.detect(raw if b"\0" in raw else b"".join(telling), include_encodings=_ENCODINGS)
    text = raw.decode(found["encoding"] or "utf-8", "replace").rstrip("\0")  # as after a power cut
    if "\0" in text:
        raise InputError("The file is not text. Save it as CSV.")
    text = unicodedata.normalize("NFKC", text)
    for old, new in _SAME.items():
        text = text.replace(old, new)
    return text.rstrip()


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, a few thousand at a time."""
    return (x[0].removesuffix("\n") for x in re.finditer(rf"(?s:.{{1,{_PIECE}}}).*\n?", text))


def _separator(text: str) -> str:
    """A space stands for any run of spaces, and so serves a lone column too."""
    lines = [x[:2000].strip(" ") for x in next(_pieces(text), "").split("\n")]
    rows = [x for x in lines if re.search(r"\d", x) and not _COMMENT.match(x)]
    late = rows[len(rows) // 2 :][-20:]  # which are past any title
    # The sniffer is not shown what misleads it: quotes, notes after the power, decimal commas.
    sample = _PAST_POWER.sub(r"\1", re.sub(r'"[^"\n]*"', "x", "\n".join(late)))
    pointed = _DECIMAL_COMMA.sub(r"\1.\2", sample)
    sample = sample if set(_SEPARATORS) & set(pointed) == {","} else pointed
    if marks := [mark for mark in _SEPARATORS if mark in sample]:
        import clevercsv  # only here, since it takes a tenth of a second

        header = next((x for x in lines[::-1] if x and not re.search(r"[\d#]", x)), "")
        marks = [mark for mark in marks if mark in header] or marks
        dialect = clevercsv.Detector().detect(sample, delimiters=marks, method="consistency")
        return dialect.delimiter or " " if dialect else marks[0]
    pairs = [x for x in rows if _DECIMAL_COMMA.fullmatch(x)]
    if sum(x in pairs for x in late) <= len(late) / 2:
        return " "
    if any(re.fullmatch(r"[-\d.]+,(-[\d.]+)?", x) for x in rows):  # which is no decimal number
        return ","
    head = next((x for x in lines[lines.index(pairs[0]) :: -1] if re.search(r"[^\W\deE]", x)), "")
    if re.search(r",\S", head) or ("," in head and any(map(TIME_NAME.match, head.split(",")))):
        return ","
    if "," in head or (not head and len(pairs) == len(rows)):
        raise InputError(
            f"{shortened(pairs[0])!r} may be one value with a decimal comma, or two columns. "
            "Add a header that says which: 'power', 'time,power' or 'power,time'."
        )
    return " "


def _split(text: str) -> tuple[Table, str, dict[int, str]]:
    """The file's rows, its separator, and its comments by their line."""
    if (separator := _separator(text)) == " ":  # a unit stays with its name or its number
        text = re.sub(r" (?=[(\[]|dB[mW]?\b|[mun][WV]\b)", "\xa0", text.replace("\t", " "))
        text = re.sub(r" (?<!  ) *\n", "\n", text)
    edge = f"[^\n{re.escape(separator)}]"  # a quoted cell may hold line breaks
    text = re.sub(f'"(?<!{edge}")[^"]{{0,999}}"(?!{edge})', lambda x: x[0].replace("\n", " "), text)
    parse = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    parts, widths, comments = [], array.array("i"), {}
    for piece in _pieces(text):
        lines, cells = piece.split("\n"), []
        for k, line in enumerate(lines if any(mark in piece for mark in ("#", "%", "//")) else ()):
            if comment := _COMMENT.match(line):
                lines[k], comments[len(widths) + k + 1] = "", comment[1]
        # Line by line, a quote that is left open swallows no sample.
        for row in (next(parse([x])) for x in lines) if '"' in piece else parse(lines):
            cells += row
            widths.append(len(row))
        for k in range(0, len(cells), _PIECE):  # one line may hold the whole trace
            parts.append(np.array(list(map(str.strip, cells[k : k + _PIECE])), _TEXT))
    sizes, places = np.array(widths), np.arange(1, len(widths) + 1, dtype=np.int32)
    texts = np.concatenate([*parts, np.array([""], _TEXT)])
    table = Table(texts, sizes.cumsum(dtype=np.int32) - sizes, sizes, places)
    return table[~np.isin(places, list(comments))], separator, comments


def _upright(table: Table) -> Table:
    """The table, turned if its samples run along a few lines that have no header."""
    long = table[table.widths > table.widths.max(initial=0) / 2]
    if not 0 < len(long) < min(long.widths.max(initial=0), _MOST_CELLS):
        return table
    rows = [long.row(k)[1:] for k in range(len(long))]
    names = np.array([sum(map(_is_name, row)) for row in rows])
    counts = np.array([len(_numeric(row)) for row in rows])
    top = int(np.argmax(counts > names))
    is_long = counts[top] > 100 and not names[top:].any()
    has_header = top and names[top - 1] > counts[top] / 2 + 1
    is_few = counts[top] >= 2 and np.sum(table.places >= long.places[top]) <= 4
    if has_header or not (is_long or is_few):
        return table
    long = long[top:]
    steps = np.arange(long.widths.max(), dtype=np.int32)
    if len(long) == 1:
        return Table(table.cells, long.starts + steps, np.ones_like(steps), steps + 1, "column")
    order = np.where(steps[:, None] < long.widths, long.starts + steps[:, None], -1)
    cells, width = table.cells[np.append(order, -1)], len(long)
    return Table(cells, steps * width, np.full_like(steps, width), steps + 1, "column")


def _body(table: Table, separator: str, comments: dict[int, str], reading: Reading) -> Table:
    """The rows between the header and any footer. They are told by their likeness to a late row."""
    late = len(table) * 2 // 3
    rows = map(table.row, itertools.chain(range(late, len(table)), range(late)[::-1]))
    typical = next((row for row in rows if _numeric(row) and not _SUMMARY.fullmatch(row[0])), None)
    if typical is None:
        last = shortened(" ".join(table.row(-1))) if len(table) else ""
        raise InputError(f"No numbers, and the file ends in {last!r}. Give power in dB, as -63.5.")
    is_lettered = any(table.row(at)[0][:1].isalpha() for at in range(late // 2, late + 1)[-50:])
    # A first column that has letters in some rows holds names, even if others are all digits.
    numeric = [k for k in _numeric(typical) if k or not is_lettered] or [0]

    def worded(row: list[str]) -> list[bool]:
        """For each of its cells in a column of numbers, whether it is a word."""
        return [_is_word(row[k]) and row[k][0] != "-" for k in numeric if k < len(row) and row[k]]

    def is_sample(at: int) -> bool:
        row = table.row(at)
        is_title = _is_name(row[0]) and (not is_lettered or len(row) <= 2 <= numeric[-1])
        is_total = _SUMMARY.fullmatch(row[0])
        return not (is_title or is_total) and 2 * sum(worded(row)) < len(worded(row))

    first = next(filter(is_sample, range(len(table))), 0)
    end = next(filter(is_sample, range(len(table))[: -_FOOTER_LINES - 1 : -1]), len(table) - 1) + 1
    heads = []
    for at in range(max(first - _TITLE_LINES, 0), min(end - 1, first + _TITLE_LINES)):
        row = table.row(at)
        is_wide = len(row) > (any(map(TIME_NAME.match, row)) or max(numeric[-1], any(typical[1:])))
        # Settings above a header can look like samples, as "Interval,5" does above "north,1,-60".
        is_names = sum(worded(row)) > 1 or re.search("(?i)rs[sr]|power", " ".join(row[1:]))
        is_placed = at < first or (is_names and not any(map(NUMBER.match, row)))
        if is_wide and is_placed and any(worded(row)):
            heads.append((not _are_units(row), sum(worded(row)), at if at < first else -at))
    width = max(int(np.median(table.widths[first:end]) + 0.5), numeric[-1] + 1)
    if heads:
        names, first = table.row(at := abs(max(heads)[-1]), len(table.cells)), at + 1
        if _are_units(units := table.row(first)):
            pairs, first = itertools.zip_longest(names, units, fillvalue=""), first + 1
            names = [f"{a} ({b.strip('()[]')})" if b.strip("-") else a for a, b in pairs]
    else:  # numpy.savetxt writes its header as a comment
        names = comments.get(table.places[first] - 1, "").split(separator.strip() or None)
        names = names if len(names) == width or (width == 1 and not _numeric(names)) else []
    names = [" ".join(names)] if width == 1 and separator == " " else names
    names = [name.replace("\xa0", " ").strip() if _is_word(name) else "" for name in names]
    body = replace(table[min(first, end - 1) : end], names=tuple(names or [""] * width))
    is_noted = any(_is_word(a) > _is_word(b) for a, b in zip(body.row(0), typical, strict=False))
    if is_noted or (end < len(table) and _SUMMARY.fullmatch(table.row(end)[0])):
        reading.revised.append("First rows with a note count as samples, and totals do not.")
    return body


def _are_units(row: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, row)) and any(map(_is_word, row))
