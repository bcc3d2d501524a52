"""Finds the variable that VARIABLE:AXES names, and the length of each of its axes."""

import contextlib
import difflib
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError, count_of, listed
from ..files.channel_format import AXES, LINKS
from ..files.containers import naming
from ..files.values import check_kind
from ..files.variables import Variable

_SEE_SHOW = "`bdris-channels show` lists the variables and their shapes."
_OPTIONS = {key: f"--{link}" for link, key in LINKS.items()} | {"los": "--los"}

Opened = Mapping[Path, Mapping[str, Variable]]


@dataclass(frozen=True)
class Source:
    """A variable, and the length of each of its named axes, in stored order."""

    path: Path
    variable: Variable
    lengths: dict[str, int]
    other_lengths: tuple[dict[str, int], ...] = ()  # if axes of length one leave a choice


def select(
    key: str, text: object, opened: Opened, sizes: Mapping[str, int] | None = None
) -> Source:
    """Reads VARIABLE:AXES. With `sizes`, the axes may be left for the shape to settle."""
    option, text = _OPTIONS[key], str(text)
    name, colon, named = text.rpartition(":")
    if not colon or _matches(text, opened):
        if sizes is None:
            raise InputError(
                f"{option} {text} names no axes. Give VARIABLE:AXES, such as "
                f"{text}:{','.join(AXES[key])}, in the variable's own order. {_SEE_SHOW}"
            )
        name = text
    path, variable = _find(name, opened)
    with naming(path):
        check_kind(key, variable)
    if name == text and sizes is not None:
        return Source(path, variable, _flag_lengths(variable, sizes))
    axes = [axis.strip().lower() for axis in named.split(",")]
    if not set(axes) <= set(AXES[key]) or len(set(axes)) < len(axes):
        raise InputError(
            f"{option} cannot have the axes {named!r}. Use {', '.join(AXES[key])}, each at most "
            f"once, in the variable's own order. {_SEE_SHOW}"
        )
    first, *others = _readings(variable, axes, option)
    return Source(path, variable, first, tuple(others))


def _matches(name: str, opened: Opened) -> list[tuple[Path, Variable]]:
    """The variables that VARIABLE or FILE:VARIABLE could mean."""
    file, _, inner = name.rpartition(":")
    by_path = [path for path in opened if file and path == Path(file).expanduser()]
    places = [(path, name) for path in opened]
    places += [(path, inner) for path in by_path or opened if by_path or path.name == file]
    return [
        (path, variable)
        for path, text in places
        # HDF5's own way to write a nested name serves too.
        if (
            variable := opened[path].get(text)
            or opened[path].get(text.strip("/").replace("/", "."))
        )
    ]


def _find(name: str, opened: Opened) -> tuple[Path, Variable]:
    matches = _matches(name, opened)
    if len(matches) > 1:
        first, variable = matches[0]
        raise InputError(
            f"{listed(path for path, _ in matches)} each hold {variable.name}. Say which, as in "
            f"{first}:{variable.name}:AXES. {_SEE_SHOW}"
        )
    if matches:
        return matches[0]
    names = [known for variables in opened.values() for known in variables]
    if name == "VARIABLE":
        raise InputError(f"Put a variable's name and axes in place of VARIABLE:AXES. {_SEE_SHOW}")
    if fields := [known for known in names if known.startswith(f"{name}.")]:
        raise InputError(
            f"{name} holds other variables. Name one, such as {fields[0]}. {_SEE_SHOW}"
        )
    near = difflib.get_close_matches(name, names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"No given file holds a variable {name!r}.{hint} {_SEE_SHOW}")


def _readings(variable: Variable, axes: list[str], option: str) -> list[dict[str, int]]:
    """The lengths that the named axes may have. Any axis of length one may be named or left out."""
    shape = variable.shape
    if variable.from_matlab:  # it drops trailing axes of length one
        shape += (1,) * max(len(axes) - len(shape), 1)
    long = {at for at, size in enumerate(shape) if size != 1}
    kept = (
        each for each in itertools.combinations(range(len(shape)), len(axes)) if long <= {*each}
    )
    lengths = dict.fromkeys(tuple(shape[at] for at in each) for each in kept)
    if not lengths:
        raise InputError(
            f"{variable.name} has shape {variable.shape}, which {option} cannot read as "
            f"{','.join(axes)}. Name each of its axes. If one is a subcarrier or anything else, "
            f"save a single slice of it. {_SEE_SHOW}"
        )
    return [dict(zip(axes, each, strict=True)) for each in lengths]


def settled(sources: Mapping[str, Source]) -> dict[str, Source]:
    """Each source with the one reading of its axes that agrees with the others'."""
    choices = [
        [replace(each, lengths=lengths) for lengths in (each.lengths, *each.other_lengths)]
        for each in sources.values()
    ]
    agreeing = []
    for chosen in itertools.product(*choices):
        with contextlib.suppress(InputError):
            agreed_sizes(reading := dict(zip(sources, chosen, strict=True)))
            agreeing.append(reading)
    for key, source in sources.items():
        # Where only trailing axes are left out, the names count from the first axis if they can.
        if math.prod(source.variable.shape[len(source.lengths) :]) == 1:
            agreeing = [each for each in agreeing if each[key] == source] or agreeing
    if len(agreeing) > 1:
        unclear = next(
            each.variable for key, each in agreeing[0].items() if each != agreeing[1][key]
        )
        raise InputError(
            f"{unclear.name} has shape {unclear.shape}, and its axes can be read in several ways. "
            "Leave the name of an axis of length one out."
        )
    return agreeing[0] if agreeing else dict(sources)


def _flag_lengths(variable: Variable, sizes: Mapping[str, int]) -> dict[str, int]:
    shape = tuple(size for size in variable.shape if size != 1)
    orders = (("time", "user"), ("user", "time"), ("time",), ("user",))
    long_axes = {tuple(axis for axis in order if sizes[axis] > 1) for order in orders}
    fitting = [axes for axes in long_axes if tuple(sizes[axis] for axis in axes) == shape]
    if len(fitting) != 1:
        raise InputError(
            f"{variable.name} has shape {variable.shape}, which does not show how it holds flags "
            f"for {count_of(sizes['time'], 'block')} and {count_of(sizes['user'], 'user')}. "
            f"Give --los VARIABLE:AXES, out of time and user. {_SEE_SHOW}"
        )
    return dict(zip(fitting[0], shape, strict=True))


def agreed_sizes(sources: Mapping[str, Source]) -> dict[str, int]:
    sizes = {}
    for axis in ("time", "user", "antenna", "element"):
        # An array may be the same in every block or for every user, but not at every antenna.
        may_lack = axis in ("time", "user")
        counts = {
            key: source.lengths.get(axis, 1)
            for key, source in sources.items()
            if axis in (source.lengths if may_lack else AXES[key])
        }
        if axis == "time":
            counts = {key: count for key, count in counts.items() if count > 1}
        if len(set(counts.values())) > 1:
            seen = ", ".join(
                f"{count} in {_OPTIONS[key]} {sources[key].variable.name} "
                f"{sources[key].variable.shape}"
                for key, count in counts.items()
            )
            raise InputError(
                f"The lengths of the {axis} axis differ: {seen}. Name each variable's axes in its "
                f"own order. {_SEE_SHOW}"
            )
        sizes[axis] = max(counts.values(), default=1)
    return sizes
