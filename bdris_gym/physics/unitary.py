"""The panel's constraint: Θ is block-diagonal, and each of its blocks is unitary."""

import math

import numpy as np

from ..errors import InputError
from .compiled import compiled

# Admits values that were typed or saved with four decimals.
TOLERANCE = 2e-3
_LARGEST_FOR_NEWTON = 16


def nearest_unitary(blocks: np.ndarray, symmetric: bool) -> np.ndarray:
    """The polar factor of each (…, n, n) block, or of its symmetric part. Zero gives I."""
    if symmetric:
        blocks = blocks + blocks.swapaxes(-1, -2)
    flat = np.ascontiguousarray(blocks, complex).reshape(-1, *blocks.shape[-2:])
    polar, found = flat.copy(), np.zeros(len(flat), bool)
    if flat.shape[-1] <= _LARGEST_FOR_NEWTON:
        _newton(polar, found)
    if not found.all():
        left, values, right = np.linalg.svd(flat[~found])
        if symmetric:  # the SVD completes a singular block at will, and this choice is symmetric
            null = values <= 1e-8 * values[..., :1]
            left = np.where(null[..., None, :], right.swapaxes(-1, -2), left)
        polar[~found] = left @ right
    return polar.reshape(blocks.shape)


@compiled
def _newton(polar: np.ndarray, found: np.ndarray) -> None:
    """X ← (γX + X⁻ᴴ/γ)/2 in place: far quicker than an SVD. Singular blocks are not found."""
    size = polar.shape[-1]
    inverse, pivots = np.empty((size, size), polar.dtype), np.empty(size, np.int64)
    for index in range(len(polar)):
        X = polar[index]
        for _ in range(12):
            for i, j in np.ndindex(size, size):
                inverse[i, j] = X[i, j]
            _invert(inverse, pivots)
            norm = inverse_norm = 0.0
            for i, j in np.ndindex(size, size):
                norm += X[i, j].real ** 2 + X[i, j].imag ** 2
                inverse_norm += inverse[i, j].real ** 2 + inverse[i, j].imag ** 2
            if not 0 < norm * inverse_norm < 1e12:  # written so that NaN fails
                break
            gamma = math.sqrt(math.sqrt(inverse_norm) / math.sqrt(norm))
            for i, j in np.ndindex(size, size):
                X[i, j] = X[i, j] * (gamma / 2) + inverse[j, i].conjugate() * (0.5 / gamma)
            # The product is n² for a multiple of a unitary matrix. Its excess bounds the new error.
            if norm * inverse_norm < size**2 + 1e-10:
                found[index] = True
                break


@compiled
def _invert(X: np.ndarray, pivots: np.ndarray) -> None:
    """Gauss-Jordan elimination with row pivots, in place."""
    size = len(X)
    for k in range(size):
        pivots[k], largest = k, 0.0
        for i in range(k, size):
            if X[i, k].real ** 2 + X[i, k].imag ** 2 > largest:
                pivots[k], largest = i, X[i, k].real ** 2 + X[i, k].imag ** 2
        for j in range(size):
            X[k, j], X[pivots[k], j] = X[pivots[k], j], X[k, j]
        scale, X[k, k] = X[k, k].conjugate() * (1 / np.float64(largest)), 1
        for j in range(size):
            X[k, j] *= scale
        for i in range(size):
            if i != k:
                factor, X[i, k] = X[i, k], 0
                for j in range(size):
                    X[i, j] -= factor * X[k, j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            X[i, k], X[i, pivots[k]] = X[i, pivots[k]], X[i, k]


def as_blocks(panels: np.ndarray) -> np.ndarray:
    """(C, G, n, n) blocks, from those or from (C, M) diagonals."""
    return panels[:, :, None, None] if panels.ndim == 2 else panels


def smallest_blocks(blocks: np.ndarray) -> np.ndarray:
    """The same (C, G, n, n) panels, as blocks of one element if all are diagonal."""
    if abs(blocks * (1 - np.eye(blocks.shape[-1], dtype=np.float32))).max() > 1e-6:
        return blocks
    return as_blocks(np.einsum("cgii->cgi", blocks).reshape(len(blocks), -1))


def check_unitary(blocks: np.ndarray, noun: str) -> None:
    """Refuses (C, G, n, n) blocks that no lossless panel could apply."""
    errors = _unitary_errors(np.ascontiguousarray(blocks, np.complex64))
    if not errors.max() <= TOLERANCE:  # written so that NaN fails
        index, group = np.argwhere(~(errors <= TOLERANCE))[0]
        error = errors[index, group]
        fault = f"is not unitary: ΘᴴΘ is {error:.2g} from I" if np.isfinite(error) else "holds NaN"
        raise InputError(
            f"Block {group} of {noun} {index}, counted from 0, {fault}. Use exp(1j * phases) for a "
            "diagonal, or bdris_gym.toolbox.nearest_unitary for blocks."
        )


@compiled
def _unitary_errors(blocks: np.ndarray) -> np.ndarray:
    """(C, G) the Frobenius norm of ΘᴴΘ − I, over that of I."""
    count, groups, size, _ = blocks.shape
    errors = np.zeros((count, groups))
    for index in range(count):
        for group in range(groups):
            block = blocks[index, group]
            for a in range(size):
                for b in range(size):
                    entry = -1 + 0j if a == b else 0j
                    for row in range(size):
                        entry += block[row, a].conjugate() * block[row, b]
                    errors[index, group] += entry.real**2 + entry.imag**2
    return np.sqrt(errors / size)
