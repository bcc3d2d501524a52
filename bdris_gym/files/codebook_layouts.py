"""The ways in which an array can hold a panel's codewords."""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, count_of
from ..physics.panel.unitary import TOLERANCE, check_unitary


def lossless_readings(
    stored: np.ndarray, elements: int, axis: int | None
) -> list[tuple[str, np.ndarray]]:
    """The readings that a panel could apply, in words and as blocks. There is at least one."""
    readings = list(_readings(stored, elements, axis))
    if not readings:
        # To change num_elements is no fix, since the codewords' axis might then pass for it.
        where = {0: "first", -1: "last", None: "first or the last"}[axis]
        raise InputError(
            f"An array of shape {stored.shape} is no codebook for a panel of "
            f"{count_of(elements, 'element')}. "
            f"Save codewords along the {where} axis, each as a {elements} × {elements} matrix, as "
            "its diagonal or as its blocks."
        )
    lossless, faults = [], []
    for words, blocks in readings:
        try:
            check_unitary(blocks, "codeword")
            lossless.append((words, blocks))
        except InputError as fault:
            faults.append(fault)
    if lossless:
        return lossless
    moduli = abs(stored)
    if readings[0][1].shape[-1] == 1 and np.isfinite(moduli).all():
        if np.ptp(moduli) < TOLERANCE * moduli.max():
            raise InputError(
                f"Every entry has the modulus {moduli.max():.3g}, but an element reflects with 1. "
                "Divide the entries by their modulus."
            )
        if not stored.imag.any():
            raise InputError(
                "The entries are real, and look like phases. Save exp(1j * phases), with the "
                "phases in radians. The array can keep its shape."
            )
    raise faults[0]


def _readings(
    stored: np.ndarray, elements: int, axis: int | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Each way in which the shape fits the panel, likeliest first: in words, and as blocks."""
    if axis is None and stored.shape[1:] == (elements, 1, 1):  # MATLAB drops such last axes
        axis = 0
    array = stored.squeeze()
    stacks = {
        f"codewords along the {name} axis": np.moveaxis(array, end, 0)
        for name, end in (("first", 0), ("last", -1))
        if array.ndim and axis in (None, end)
    }
    for words, stack in (stacks | {"one codeword": array[None]}).items():
        shape = stack.shape[1:]
        if len(shape) <= 1 and math.prod(shape) == elements:
            yield words, stack.reshape(-1, elements, 1, 1)
        # A lone DFT matrix, scaled to be unitary, is meant as diagonals and must not pass here.
        elif shape == (elements, elements) and (stored.ndim > 2 or np.ptp(abs(array)) > TOLERANCE):
            yield words, _diagonal_blocks(stack)
        elif len(shape) == 3 and shape[0] * shape[2] == elements:
            orders = [(words, stack), (f"{words}, with the groups last", np.moveaxis(stack, 3, 1))]
            for order in reversed(orders) if axis == -1 else orders:
                if order[1].shape[2] == order[1].shape[3]:
                    yield order


def _diagonal_blocks(matrices: np.ndarray) -> np.ndarray:
    """(C, M, M) matrices as the smallest equal blocks that hold all that is not zero."""
    count, elements, _ = matrices.shape
    rows, columns = np.nonzero(~(abs(matrices) <= 1e-6).all(axis=0))
    sizes = (size for size in range(1, elements + 1) if elements % size == 0)
    size = next(size for size in sizes if (rows // size == columns // size).all())
    groups = elements // size
    return np.einsum("cgigj->cgij", matrices.reshape(count, groups, size, groups, size))
