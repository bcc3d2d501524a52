"""Names as a report shows them: marked, without their folders, and broken to fit a width."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from bdris_gym.output.text import distinct_name

_START = r"""(?<![^\s=,('"\[])"""
_FOLDERS = r"(?:/|[A-Za-z]:[\\/]|\\\\)(?:[^\s:/\\]+[\\/]+)+"
# The most that letters take in Times, in ems. Any other takes one.
_EMS = {
    **dict.fromkeys("abcdeghknopqsuvxyz0123456789 ", 0.5),
    **dict.fromkeys("fijlrt.,:;()[]/'_-", 0.36),
    **dict.fromkeys("ABCDEFGHIJKLNOPQRSTUVXYZw=−", 0.73),
}


def mark(*rows: Mapping[str, Any]) -> str:
    """What follows the name of a row that knows what no receiver could, given at each point."""
    if all(row.get("bound") for row in rows):
        return " (bound)"
    return " (hindsight)" * any(row.get("foresees") or row.get("bound") for row in rows)


def paths_in(value: Any) -> Iterator[str]:
    """The absolute paths among the keys and values of nested data."""
    if isinstance(value, str) and Path(value).is_absolute():
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.items() if isinstance(value, Mapping) else value:
            yield from paths_in(each)


def without_folders(text: str, paths: Collection[str] = ()) -> str:
    """With file names for absolute paths. Those in `paths` may have spaces, and stay distinct."""
    if "/" not in text and "\\" not in text:
        return text
    for path in sorted((each for each in paths if each in text), key=len, reverse=True):
        name = distinct_name(path, list(paths)).lstrip("/")
        text = name.join(re.split(_START + re.escape(path), text))
    home = re.escape(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises if there is none)
    return re.sub(rf"{_START}(?:{home}(?:{_FOLDERS}|[\\/])|{_FOLDERS})", "", text)


def short_names(names: Collection[str]) -> dict[str, str]:
    paths = list(paths_in(list(names)))
    return {name: without_folders(name, paths) for name in names}


def ems(text: str) -> float:
    return sum(_EMS.get(letter, 1) for letter in text)


def broken(text: str, most_ems: float) -> list[str]:
    """In lines, which end after a space or a separator where they can."""
    lines = [""]
    for word in re.split(r"(?<=[ _/=,])", text):
        for piece in [word] if ems(word.rstrip()) <= most_ems else word:
            if lines[-1] and ems((lines[-1] + piece).rstrip()) > most_ems:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines]
