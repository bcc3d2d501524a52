"""Finds the time axis of each array from the shapes, and puts it first."""

import math

import numpy as np

from .._errors import InputError

_EXPECTED = {
    "h2": "(T, M)",
    "H1": "(T, M, N_T), (M, N_T, T) or (M, N_T)",
    "los": "(T)",
    "position": "(T, 3)",
    "episode": "(T)",
}


def time_first(arrays: dict[str, np.ndarray], time_axis: int | None) -> dict[str, np.ndarray]:
    """The arrays with time first and spare axes of length one removed.

    Time may be first or last in each. `time_axis` (0 or −1) settles a shape that allows both.
    A fixed H1 comes back as (1, M, N_T).
    """
    blocks, antennas, elements = _sizes(arrays)
    inner = _inner_shapes(antennas, elements)
    result = {}
    for name, array in arrays.items():
        first, last = _fits(array, (blocks, *inner[name])), _fits(array, (*inner[name], blocks))
        if first and last and math.prod(inner[name]) > 1:
            if time_axis is None:
                raise InputError(
                    f"The axes of {name} are ambiguous: in its shape {array.shape}, time could be "
                    "first or last. Save time_axis = 0 (first) or -1 (last) beside it."
                )
            first = time_axis == 0
        if last and not first:
            array = np.moveaxis(array.reshape(*inner[name], blocks), -1, 0)
        result[name] = array.reshape(-1, *inner[name])
    return result


def _sizes(arrays: dict[str, np.ndarray]) -> tuple[int, int, int]:
    """The (T, N_T, M) that every array agrees with."""
    misfits = {}
    for blocks, antennas in _readings(arrays, "h"):
        for h2_blocks, elements in _readings(arrays, "h2"):
            inner = _inner_shapes(antennas, elements)
            misfits[blocks, antennas, elements, h2_blocks] = [
                name
                for name, array in arrays.items()
                if not _fits(array, (blocks, *inner[name]))
                and not _fits(array, (*inner[name], blocks))
                and not (name == "H1" and _fits(array, inner[name]))
            ]
    # Among equally bad readings, the one with most blocks gives the most helpful message.
    best = min(misfits, key=lambda sizes: (len(misfits[sizes]), -sizes[0], -sizes[3]))
    blocks, antennas, elements, _ = best
    if misfits[best]:
        name = misfits[best][0]
        raise InputError(
            f"{name} has shape {arrays[name].shape}, but h {arrays['h'].shape} and h2 "
            f"{arrays['h2'].shape} suggest T = {blocks}, N_T = {antennas} and M = {elements}. "
            f"Save {name} as {_EXPECTED[name]}, with the same T in every array."
        )
    return blocks, antennas, elements


def _readings(arrays: dict[str, np.ndarray], name: str) -> list[tuple[int, int]]:
    """Both ways to read a matrix as (blocks, width)."""
    shape = arrays[name].squeeze().shape
    if len(shape) > 2:
        raise InputError(
            f"{name} has shape {arrays[name].shape}, with an axis too many. Save it as a matrix "
            "with one row for each block, for one UE and one subcarrier."
        )
    rows, columns = (*shape, 1, 1)[:2]
    return [(rows, columns), (columns, rows)]


def _inner_shapes(antennas: int, elements: int) -> dict[str, tuple[int, ...]]:
    return {
        "h": (antennas,),
        "h2": (elements,),
        "H1": (elements, antennas),
        "los": (),
        "position": (3,),
        "episode": (),
    }


def _fits(array: np.ndarray, shape: tuple[int, ...]) -> bool:
    return array.squeeze().shape == tuple(size for size in shape if size != 1)
