"""Loads a channel file: finds its arrays by name, and puts them in order."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..errors import InputError, count_of, listed
from ..settings.keys import locate
from .axes import NAME_THE_AXES, Layout, find_layout
from .channel_format import FORMAT_VERSION, LINKS, ChannelFile
from .containers import DamagedError, is_hdf5, naming, open_variables, stamp_of
from .values import check_kind, check_total, read_array, read_plain
from .variables import Variable

_Value = TypeVar("_Value")

_NAME_THE_LINKS = (
    "name the links with `bdris-channels convert`; `bdris-channels show` lists the variables."
)
# The values that each may have, and the fix for any other.
_SCALARS = {
    "format_version": (range(1, FORMAT_VERSION + 1), "Upgrade bdris-gym to read this file."),
    "time_axis": ((0, -1), "Use 0 for first or -1 for last."),
    "no_direct": ((0, 1), "Use 1 if h is zero on purpose."),
}


def load_channel_file(source: str) -> ChannelFile:
    """The file that a scenario's `channels` names. It is read again only if it has changed."""
    path = locate(source)
    with naming(path):
        return _load(path, stamp_of(path.stat()))


@functools.lru_cache(maxsize=2)
def _load(path: Path, stamp: tuple[int, ...]) -> ChannelFile:
    with open_variables(path, nested=False) as variables:
        finder = _Finder(variables)
        version, time_axis, no_direct = (finder.optional(key, _scalar) for key in _SCALARS)
        links = {key: finder.link(key) for key in LINKS.values()}
        may_be_reversed = not links["h"].from_matlab and is_hdf5(path)
        layout, is_reversed = _layout(links, time_axis, version, may_be_reversed)

        def read(key: str, variable: Variable) -> np.ndarray:
            variable = variable.transposed() if is_reversed else variable
            return read_array(key, variable, layout.axes(key, variable.shape), layout.sizes)

        h, H1, h2 = (read(key, variable) for key, variable in links.items())
        los, position, labels = (
            finder.optional(key, read) for key in ("los", "position", "episode")
        )
        starts = finder.optional("episode_starts", lambda _, v: _episode_starts(v, layout.blocks))
        columns = finder.optional("panel_columns", lambda _, v: read_columns(v, layout.elements))

    if labels is not None:
        if starts is not None:
            raise InputError("The file holds both episode and episode_starts. Keep one.")
        starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    warnings = [*finder.warnings(), *filter(None, [layout.warning])]
    if may_be_reversed and not is_reversed and _could_be_transposed(links, layout):
        warnings.append(
            "H1 is square, and was read as HDF5 stores it. If the file comes from a tool that "
            "reverses axes, as Julia and MATLAB's h5write do, H1 is now transposed. To settle it, "
            + NAME_THE_AXES
        )
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    starts = np.zeros(1, int) if starts is None else starts
    links_and_labels = h, H1, h2, los, position, starts
    return ChannelFile(*links_and_labels, digest, bool(no_direct), tuple(warnings), columns)


class _Finder:
    """Takes variables by name. One in another letter case serves too, but never silently."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        self._taken: dict[str, Variable] = {}
        self._left_out: list[str] = []

    def link(self, key: str) -> Variable:
        alike = self._alike(key)
        if not alike:
            raise InputError(
                f"The array {key} is missing; the file holds {listed(self._variables) or 'nothing'}"
                f". Save h, H1 and h2 by those names, or {_NAME_THE_LINKS}"
            )
        self._check(key, alike[0])
        self._take(key, alike)
        return alike[0]

    def optional(self, key: str, read: Callable[[str, Variable], _Value]) -> _Value | None:
        value, fitting = None, []
        for variable in self._alike(key):
            try:
                self._check(key, variable)
                value = read(key, variable)
                fitting.append(variable)
            except InputError as error:
                if variable.name == key or isinstance(error, DamagedError):
                    raise
                self._left_out.append(
                    f"{variable.name} was left out, since it does not fit as {key}: "
                    f"{str(error).partition('. ')[0]}. If it is unrelated, rename or remove it."
                )
        if fitting:
            self._take(key, fitting)
        return value

    def warnings(self) -> list[str]:
        by_case = [f"{v.name} as {key}" for key, v in self._taken.items() if v.name != key]
        if not by_case:
            return self._left_out
        used = {variable.name for variable in self._taken.values()}
        unused = [v for name, v in self._variables.items() if name not in used]
        # The largest are the likeliest to be the links that were meant.
        names = [v.name for v in sorted(unused, key=lambda v: -v.size)]
        warning = (
            f"Took {', '.join(by_case)}, going by names in another letter case"
            f"{f', and left over {listed(names)}' if names else ''}. If that is right, save them "
            f"under the exact names; if not, {_NAME_THE_LINKS}"
        )
        return [warning, *self._left_out]

    def _alike(self, key: str) -> list[Variable]:
        if key in self._variables:
            return [self._variables[key]]
        return [v for name, v in self._variables.items() if name.lower() == key.lower()]

    def _check(self, key: str, variable: Variable) -> None:
        check_kind(key, variable)
        check_total([*self._taken.values(), variable])

    def _take(self, key: str, alike: list[Variable]) -> None:
        if len(alike) > 1:
            raise InputError(
                f"{listed(each.name for each in alike)} could be {key}. Keep one, or "
                + _NAME_THE_LINKS
            )
        self._taken[key] = alike[0]


def _layout(
    links: Mapping[str, Variable], time_axis: int | None, version: int | None, may_be_reversed: bool
) -> tuple[Layout, bool]:
    """The layout, and whether it holds only with each array's axes reversed.

    Julia and MATLAB's h5write store the axes of plain HDF5 in reverse, and leave no mark of it.
    """
    stored = {key: variable.shape for key, variable in links.items()}
    flipped, other = {key: shape[::-1] for key, shape in stored.items()}, None
    if may_be_reversed:
        with contextlib.suppress(InputError):
            other = find_layout(flipped, time_axis, version)
    try:
        layout = find_layout(stored, time_axis, version)
    except InputError:
        if other is None or other.antennas == other.elements:  # a square H1 confirms nothing
            raise
        return other, True
    if other and layout.belies_time_axis(stored) and not other.belies_time_axis(flipped):
        return other, True
    return layout, False


def _could_be_transposed(links: Mapping[str, Variable], layout: Layout) -> bool:
    """A square H1 fits either way. Time last in h is what a reversed (T, N_T) looks like."""
    if not layout.antennas == layout.elements > 1 or layout.users > 1:
        return False
    return layout.axes("h", links["h"].shape) == ("antenna", "time")


def _scalar(key: str, variable: Variable) -> int:
    allowed, fix = _SCALARS[key]
    if variable.size > 1:
        raise InputError(f"{variable.name} has shape {variable.shape}. Save it as one number.")
    value = read_plain(variable).item()
    if value not in allowed:
        choices = " or ".join(map(str, allowed))
        raise InputError(f"{variable.name} is {value:g}, not {choices}. {fix}")
    return int(value)


def read_columns(variable: Variable, elements: int) -> int:
    divisors = [count for count in range(1, elements + 1) if elements % count == 0]
    if variable.fill and variable.size == 1 and (value := read_plain(variable).item()) in divisors:
        return int(value.real)
    raise InputError(
        f"{variable.name} must be one number that divides the file's "
        f"{count_of(elements, 'element')}. Save the elements in each row of the panel."
    )


def _episode_starts(variable: Variable, blocks: int) -> np.ndarray:
    starts = read_plain(variable).ravel()
    # The first episode starts at the first block, so its index shows how the file counts.
    if np.isfinite(starts).all() and starts[0] in (0, 1):
        starts = starts - starts[0]
        if not (starts % 1).any() and (np.diff(np.r_[starts, blocks]) > 0).all():
            return starts.astype(int)
    raise InputError(
        f"{variable.name} must be rising block indices within the file's "
        f"{count_of(blocks, 'block')}. Begin with 0, or with 1 if you count from 1."
    )
