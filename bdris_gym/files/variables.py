"""A variable in someone's file: known from its header, and read in pieces only when wanted."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

MAX_CELLS = 100_000  # each has a header of its own, which is read whenever the file is opened
NESTING = 2  # how many cell or struct arrays may lie around one that is read

_LISTED_CELLS = 100
_PIECE_VALUES = 2**20
_KINDS = {"c": "complex", "f": "real", "i": "integer", "u": "integer", "b": "logical"}

# Writes a variable's values into an array of its shape, of any precision and memory order. The
# caller can so pass a view of the final array, and no second copy is ever held.
Fill = Callable[[np.ndarray], None]


@dataclass(frozen=True)
class Variable:
    name: str  # with dots between a struct or a group and what it holds
    shape: tuple[int, ...]  # as the tool that wrote it lists it
    kind: str
    fill: Fill | None = None  # None unless it is a plain array of numbers
    from_matlab: bool = False
    cell_axes: int = 0  # how many of the last axes run over MATLAB's cells

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def transposed(self) -> "Variable":
        fill = self.fill
        return replace(self, shape=self.shape[::-1], fill=fill and (lambda out: fill(out.T)))


_UNREAD = Variable("", (), "object")


def stacked(name: str, shape: tuple[int, ...], cells: Iterable[Variable]) -> Variable:
    """A cell array as one array, if its cells hold numbers of one shape.

    The cells come in MATLAB's order. The axes that run over them go last, as in `cat(3, C{:})`.
    """
    unread = Variable(name, shape, "cell", from_matlab=True)
    if not 0 < unread.size <= MAX_CELLS:
        return unread
    fills, kinds, first = [], set(), None
    for cell in cells:
        first = first or cell
        if not cell.fill or cell.shape != first.shape:
            return unread
        fills.append(cell.fill)
        kinds.add(cell.kind)
    assert first is not None
    outer = tuple(size for size in shape if size != 1)

    def fill(out: np.ndarray) -> None:
        for index, fill_cell in zip(np.ndindex(outer[::-1]), fills, strict=True):
            fill_cell(out[..., *index[::-1]])

    # MATLAB saves a complex matrix as real whenever its imaginary part is zero.
    kind = next(kind for kind in _KINDS.values() if kind in kinds)
    return Variable(name, first.shape + outer, kind, fill, True, first.cell_axes + len(outer))


def gathered(
    name: str, shape: tuple[int, ...], elements: Iterable[list[Variable]], is_cell: bool
) -> Iterator[Variable]:
    """What a cell array or a struct array holds, from the variables of each of its elements.

    Those are named from the element on: "" for a cell's own array, and ".hd" for a field. A name
    that all elements have is stacked, as `ch.hd`. If that fails they are listed, as `ch{2}.hd`.
    """
    by_name: dict[str, dict[int, Variable]] = {"": {}} if is_cell else {}
    count = math.prod(shape)
    for index, held in enumerate(elements if count <= MAX_CELLS else ()):
        for variable in held:
            by_name.setdefault(variable.name, {})[index] = variable
    if not by_name:
        yield Variable(name, shape, "struct", from_matlab=True)
    for inner, each in by_name.items():
        if not inner and not each and len(by_name) > 1:  # its cells hold structs
            continue
        whole = stacked(name + inner, shape, each.values() if len(each) == count else [_UNREAD])
        yield whole
        if not whole.fill and count <= _LISTED_CELLS:
            form = "{}{{{}}}{}" if is_cell else "{}({}){}"
            for index, variable in each.items():
                if variable.fill:
                    yield replace(variable, name=form.format(name, index + 1, inner))


def number_kind(dtype: np.dtype) -> str | None:
    return _KINDS.get(dtype.kind)


def pieces(shape: Sequence[int], chunk: Sequence[int] | None = None) -> Iterator[tuple[slice, ...]]:
    """Small parts that cover `shape` in C order, each made of whole chunks."""
    steps = list(chunk or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        room = max(_PIECE_VALUES // math.prod(steps), 1)
        steps[axis] = max(min(steps[axis] * room, shape[axis]), 1)
    cuts = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    ]
    return itertools.product(*cuts)
