"""Reads YAML files and KEY=VALUE arguments into dicts and lists of text.

Scalars stay text, and the settings class that receives them decides what they mean. So `2.9e9`
and `"2.9e9"` are one value, and nothing in a file can construct an object.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from ..errors import InputError

FORMAT_VERSION = 1
MAX_BYTES = 64 * 1024
MAX_DEPTH = 8
MAX_VALUES = 10_000


def read_settings_file(path: Path) -> dict[str, Any]:
    """The keys of a scenario or experiment file. Errors name the file."""
    try:
        settings = _parse(_read_text(path))
        if settings is None:
            raise InputError("The file is empty. Write one 'key: value' on each line.")
        if not isinstance(settings, dict):
            raise InputError("Write one 'key: value' on each line, with a space after the colon.")
        version = settings.pop("format_version", str(FORMAT_VERSION))
        if version != str(FORMAT_VERSION):
            raise InputError(
                f"format_version is {version!r}, but this release reads {FORMAT_VERSION}. "
                "Upgrade bdris-gym."
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of repeated `--set KEY=VALUE` arguments, read by the rules of a file."""

    def read(text: str) -> Any:
        # Plain text is taken whole, since a path may hold ' #' or ': '.
        return _parse(text) if text[0] in "[{\"'" else text

    return _by_key("--set", "KEY=VALUE, as in rician_k=10", assignments, read)


def parse_lists(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """The values of repeated `--sweep KEY=A,B` arguments. A position stands in brackets."""

    def read(text: str) -> list[Any]:
        # Each position is a list of its own, and what stands in quotes is one value.
        for values in re.split(r"""[][]|"[^"]*"|'[^']*'""", text):
            refuse_decimal_comma(values)
        if text[0] not in "[\"'":
            return [value.strip() for value in text.split(",")]
        return list(_parse("[" + re.sub(r"\s*,\s*", ",", text) + "]"))

    return _by_key("--sweep", "KEY=A,B,C, as in tx_power_dbm=10,20,30", assignments, read)


def _by_key(
    flag: str, form: str, assignments: Iterable[str], read: Callable[[str], Any]
) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        if not key or not value:
            raise InputError(f"{flag} {assignment!r} needs the form {form}.")
        if key in settings:
            raise InputError(f"{flag} gives {key!r} twice. Keep one.")
        try:
            settings[key] = read(value)
        except InputError as error:
            raise InputError(f"{flag} {key}: {error}") from None
    return settings


def refuse_decimal_comma(values: str, place: str = "") -> None:
    """In `0, 0,5, 1` the spaces show that a comma is no separator, and in `0,05` the zero does."""
    is_spaced = re.search(r",[^\S\n]|\d[^\S\n]+,", values)
    if tight := re.search(r"\d+,\d+" if is_spaced else r"(?<![\w.])(0|[1-9]\d*),0\d+", values):
        raise InputError(
            f"{place}{tight[0]!r} looks like a decimal comma. Write a decimal point and no comma "
            "between thousands, or put a space after every comma of the list."
        )


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the file ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"The file is over {MAX_BYTES // 1024} KiB. Give a settings file.")
    # JSON and YAML mark UTF-8, UTF-16 and UTF-32 in the same way. Any other code page may
    # spoil a comment, and `_Builder` refuses a key or a value that it spoils.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    return "\n".join(text.splitlines())


def _parse(text: str) -> Any:
    for number, line in enumerate(text.split("\n"), start=1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise InputError(f"Line {number} is indented with a tab. Indent with spaces.")
    try:
        # Text pasted from a web page has no-break spaces, which YAML takes for letters.
        return _Builder(re.sub("[\t\xa0]", " ", text)).document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"Line {mark.line + 1}" if mark else "The text"
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise InputError(
            f"{place} is not valid YAML ({problem}). Check its colons, brackets and indent."
        ) from None


class _Builder:
    """Builds values from the parser's events, so that limits stop a bomb before it expands."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._events: Iterator[Any] = iter(YAML(typ="safe", pure=True).parse(text))
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        documents = [
            self._value(next(self._events), depth=0)
            for event in self._events
            if isinstance(event, events.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError("There is more than one YAML document. Remove the '---' between.")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        line = f"Line {event.start_mark.line + 1}"
        if depth > MAX_DEPTH:
            raise InputError(f"{line} nests more than {MAX_DEPTH} deep. Flatten it.")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    f"{line} uses the undefined alias *{event.anchor}. Write it out, or quote it "
                    "if it is a pattern."
                )
            value, count = self._anchors[event.anchor]
            self._spend(count, line)
            return value
        if event.tag is not None:
            raise InputError(f"{line} has the tag {event.tag}. Write the plain value.")
        before = self._count
        self._spend(1, line)
        if isinstance(event, events.ScalarEvent):
            if "\N{REPLACEMENT CHARACTER}" in event.value:
                raise InputError(f"{line} is not UTF-8 text. Save the file as UTF-8.")
            value = event.value or None
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(event, depth, line)
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - before)
        return value

    def _sequence(self, start: Any, depth: int, line: str) -> list[Any]:
        items = []
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            items.append(self._value(event, depth + 1))
        if start.flow_style:
            source = self._text[start.start_mark.index : event.end_mark.index]
            refuse_decimal_comma(source, f"{line}: ")
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            line = f"Line {event.start_mark.line + 1}"
            key = self._value(event, depth + 1)
            if not isinstance(key, str):
                raise InputError(f"{line} has a key that is not a name. Write 'key: value'.")
            key = key.strip()
            if key in mapping:
                raise InputError(f"{line} gives the key {key!r} a second time. Keep one.")
            mapping[key] = self._value(next(self._events), depth + 1)
            if mapping[key] is None and key.isdigit():
                raise InputError(f"{line} seems to hold a decimal comma. Write a decimal point.")
        return mapping

    def _spend(self, count: int, line: str) -> None:
        self._count += count
        if self._count > MAX_VALUES:
            raise InputError(f"{line} expands to over {MAX_VALUES} values. Remove the aliases.")
