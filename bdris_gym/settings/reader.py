"""Reads YAML files and KEY=VALUE arguments into dicts and lists of text.

Scalars stay text, and the settings class that receives them decides what they mean. So `2.9e9`
and `"2.9e9"` are one value, and nothing in a file can construct an object.
"""

import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.constructor import BaseConstructor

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


def parse_labels(assignments: Iterable[str]) -> dict[str, str]:
    """The texts of repeated `--label ROW=TEXT` arguments."""
    return _by_key("--label", "ROW=TEXT, as in ppo=PPO", assignments, str)


def _by_key(
    flag: str, form: str, assignments: Iterable[str], read: Callable[[str], Any]
) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        if not key or not value:
            raise InputError(f"{flag} {assignment!r} needs the form {form}.")
        if value[0] in "[(" and value.endswith(","):
            raise InputError(
                f"The shell cut {flag} {assignment} at a space. Leave the spaces out, or quote it."
            )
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
    # spoil a comment, and `_check` refuses a key or a value that it spoils.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    return "\n".join(text.splitlines())


def _parse(text: str) -> Any:
    for number, line in enumerate(text.split("\n"), start=1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise InputError(f"Line {number} is indented with a tab. Indent with spaces.")
    # Text pasted from a web page has no-break spaces, which YAML takes for letters.
    text = re.sub("[\t\xa0]", " ", text)
    yaml = YAML(typ="base", pure=True)
    yaml.Constructor, yaml.composer.warn_double_anchors = _Constructor, False
    try:
        _check(text)
        documents = [document for document in yaml.load_all(text) if document is not None]
    except InputError:
        raise
    except Exception as error:  # for a bad escape or directive, ruamel raises Python's own errors
        mark = getattr(error, "problem_mark", None)
        place = f"Line {mark.line + 1}" if mark else "The text"
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(
            f"{place} is not valid YAML ({problem}). Check its colons, brackets and indent."
        ) from None
    if len(documents) > 1:
        raise InputError("There is more than one YAML document. Remove the '---' between.")
    return documents[0] if documents else None


def _check(text: str) -> None:
    """Refuses what would load as other than was meant, and a bomb before it expands."""
    count, sizes = 0, dict[str, int]()  # of the values so far, and of those under each anchor
    opened: list[tuple[Any, str, int]] = []
    for event in YAML(typ="base", pure=True).parse(text):
        line = f"Line {event.start_mark.line + 1}"
        if isinstance(event, events.AliasEvent):
            if not sizes.get(event.anchor):
                raise InputError(
                    f"{line} uses the undefined alias *{event.anchor}. Write it out, or quote it "
                    "if it is a pattern."
                )
            count += sizes[event.anchor]
        elif isinstance(event, events.ScalarEvent | events.CollectionStartEvent):
            if len(opened) > MAX_DEPTH:
                raise InputError(f"{line} nests more than {MAX_DEPTH} deep. Flatten it.")
            if event.tag is not None:
                raise InputError(f"{line} has the tag {event.tag}. Write the plain value.")
            if "\N{REPLACEMENT CHARACTER}" in getattr(event, "value", ""):
                raise InputError(f"{line} is not UTF-8 text. Save the file as UTF-8.")
            opened.append((event, line, count))
            count, sizes[event.anchor] = count + 1, 0
        if isinstance(event, events.ScalarEvent | events.CollectionEndEvent):
            start, line, before = opened.pop()
            sizes[start.anchor] = count - before
            if isinstance(start, events.SequenceStartEvent) and start.flow_style:
                source = text[start.start_mark.index : event.end_mark.index]
                refuse_decimal_comma(source, f"{line}: ")
        if count > MAX_VALUES:
            raise InputError(f"{line} expands to over {MAX_VALUES} values. Remove the aliases.")


class _Constructor(BaseConstructor):
    """An empty value is None, and each key is a name that comes once."""

    def construct_scalar(self, node: Any) -> str | None:
        return node.value or None

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for pair in node.value:
            line = f"Line {pair[0].start_mark.line + 1}"
            key, value = map(self.construct_object, pair)
            if not isinstance(key, str):
                raise InputError(f"{line} has a key that is not a name. Write 'key: value'.")
            if (key := key.strip()) in mapping:
                raise InputError(f"{line} gives the key {key!r} a second time. Keep one.")
            if value is None and key.isdigit():
                raise InputError(f"{line} seems to hold a decimal comma. Write a decimal point.")
            mapping[key] = value
        return mapping
