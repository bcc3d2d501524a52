"""The error that bad input raises, and the warning that doubtful input gives."""

import difflib
import functools
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A setting, file or action that cannot be used. The message gives the cause and the fix."""


class UnknownKeywordError(InputError, TypeError):
    """Libraries such as TorchRL try keywords on an env, and expect Python's own error and words."""


class InputWarning(UserWarning):
    """Input that can be used, but may not be what was meant. Commands print it as one line."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one if any is near."""
    return InputError(f"Unknown {kind} {name!r}. {suggestion(name, known)}")


def suggestion(name: object, known: Iterable[str]) -> str:
    by_lower = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"Use one of: {', '.join(by_lower.values())}."


def listed(items: Iterable[object], most: int = 12) -> str:
    """`a, b and c` for a message, or the first `most` and how many are left out."""
    names = [str(item) for item in items]
    if len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def count_of(number: int, noun: str) -> str:
    """`1 block`, `1,000 blocks` or `2 stretches`, for a message."""
    ending = "" if number == 1 else "es" if noun.endswith("ch") else "s"
    return f"{number:,} {noun}{ending}"


def shortened(text: str, most: int = 40) -> str:
    """A user's text for a message, with a mark if it is cut."""
    return text if len(text) <= most else f"{text[: most - 1]}…"


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """`value` as an int, if it is a whole number in range."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    reach = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} cannot be {value!r}. Give a whole number {reach}.")


def name_of(part: object) -> str:
    """What messages and run folders call a user's class, function or object."""
    if isinstance(part, functools.partial):
        return name_of(part.func)
    if isinstance(part, tuple | list):
        return ", ".join(map(name_of, part))
    return getattr(part, "__name__", type(part).__name__)
