"""Keeps users' text as text in terminals and spreadsheets."""

import csv
import io
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that none can drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def distinct_name(path: str, among: Sequence[str]) -> str:
    """A file's name, with as many folders before it as tell it from the others."""
    own, *_ = paths = [Path(os.path.abspath(each)).parts for each in (path, *among)]  # noqa: PTH100
    others = set(paths) - {own}
    depth = next(n for n in itertools.count(1) if all(own[-n:] != other[-n:] for other in others))
    return "/".join(own[-depth:])


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Rows as UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: csv_cell(value) for key, value in row.items()} for row in rows)
    text = buffer.getvalue()
    # Excel needs the byte-order mark to read accents. Plain ASCII is better off without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def csv_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
