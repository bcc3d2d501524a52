"""The panel's constraint: Θ is block-diagonal, and each of its blocks is unitary."""

import math

import numpy as np

from ..errors import InputError
from .compiled import compiled, inner

# Admits values that were typed or saved with four decimals.
TOLERANCE = 2e-3
_LARGEST_FOR_NEWTON = 16
_LANES = 64


def nearest_unitary(blocks: np.ndarray, symmetric: bool) -> np.ndarray:
    """The polar factor of each (…, n, n) block, or of its symmetric part. Zero gives I."""
    if symmetric:
        blocks = blocks + blocks.swapaxes(-1, -2)
    flat = np.ascontiguousarray(blocks, complex).reshape(-1, *blocks.shape[-2:])
    polar, found = np.empty(flat.shape, complex), np.zeros(len(flat), bool)
    if flat.shape[-1] <= _LARGEST_FOR_NEWTON:
        _newton(flat, polar, found)
    if np.count_nonzero(found) < len(found):
        left, values, right = np.linalg.svd(flat[~found])
        if symmetric:  # the SVD completes a singular block at will, and this choice is symmetric
            null = values <= 1e-8 * values[..., :1]
            left = np.where(null[..., None, :], right.swapaxes(-1, -2), left)
        polar[~found] = left @ right
    return polar.reshape(blocks.shape)


@compiled
def _newton(blocks: np.ndarray, polar: np.ndarray, found: np.ndarray) -> None:
    """X ← (γX + X⁻ᴴ/γ)/2: far quicker than an SVD. Blocks that it cannot invert are not found.

    A tile of blocks is held as (n, n, 2, lanes) real and imaginary parts. The inner loops run
    across the lanes and write one number each, so that they compile to vector instructions.
    """
    size = blocks.shape[1]
    for first in range(0, len(blocks), _LANES):
        lanes = min(_LANES, len(blocks) - first)
        X, inverse = np.empty((size, size, 2, lanes)), np.empty((size, size, 2, lanes))
        norm, inverse_norm, pivot = np.empty(lanes), np.empty(lanes), np.empty(lanes)
        keep, add, going = np.empty(lanes), np.empty(lanes), np.empty(lanes)
        scratch = (np.empty(lanes), np.empty(lanes), np.empty(lanes))
        source, target = X.ravel(), inverse.ravel()
        for lane in range(lanes):
            going[lane] = 1
            for i in range(size):
                for j in range(size):
                    X[i, j, 0, lane] = blocks[first + lane, i, j].real
                    X[i, j, 1, lane] = blocks[first + lane, i, j].imag
        for _ in range(12):
            for at in range(len(source)):
                target[at] = source[at]
            _invert(inverse, pivot, scratch)
            _norms(X, norm)
            _norms(inverse, inverse_norm)
            for lane in range(lanes):
                gamma = math.sqrt(math.sqrt(inverse_norm[lane]) / math.sqrt(norm[lane]))
                keep[lane] = gamma / 2 if going[lane] else 1.0
                add[lane] = going[lane] / (2 * gamma)
            for i in range(size):
                for j in range(size):
                    for part in range(2):
                        for lane in range(lanes):
                            turned = (1 - 2 * part) * add[lane] * inverse[j, i, part, lane]
                            X[i, j, part, lane] = keep[lane] * X[i, j, part, lane] + turned
            left = 0.0
            for lane in range(lanes):
                # The product is n² for a multiple of a unitary matrix. Its excess bounds the error.
                product = norm[lane] * inverse_norm[lane]
                if not (0 < product < 1e12 and pivot[lane] > 1e-8 * norm[lane]):  # or NaN
                    going[lane], found[first + lane] = 0, False
                elif going[lane] and product < size**2 + 1e-10:
                    going[lane], found[first + lane] = 0, True
                left += going[lane]
            if not left:
                break
        for lane in range(lanes):
            for i in range(size):
                for j in range(size):
                    polar[first + lane, i, j] = complex(X[i, j, 0, lane], X[i, j, 1, lane])


@inner
def _invert(X: np.ndarray, pivot: np.ndarray, scratch: tuple[np.ndarray, ...]) -> None:
    """Gauss-Jordan in place. Lanes swap no rows, so `pivot` gives the least |pivot|² of each."""
    size, lanes = len(X), len(pivot)
    real, imag, scale = scratch
    for k in range(size):
        for lane in range(lanes):
            power = X[k, k, 0, lane] ** 2 + X[k, k, 1, lane] ** 2
            scale[lane] = 1 / power
            pivot[lane] = power if k == 0 or power < pivot[lane] else pivot[lane]
        for turn in range(size):
            i = (k + turn) % size
            for lane in range(lanes):
                real[lane], X[i, k, 0, lane] = X[i, k, 0, lane], i == k
            for lane in range(lanes):
                imag[lane], X[i, k, 1, lane] = X[i, k, 1, lane], 0
            for j in range(size):
                if i == k:  # the pivot's row is divided by it, and then taken from the others
                    for lane in range(lanes):
                        a, b = X[k, j, 0, lane], X[k, j, 1, lane]
                        X[k, j, 0, lane] = (real[lane] * a + imag[lane] * b) * scale[lane]
                        X[k, j, 1, lane] = (real[lane] * b - imag[lane] * a) * scale[lane]
                    continue
                for lane in range(lanes):
                    a, b = X[k, j, 0, lane], X[k, j, 1, lane]
                    X[i, j, 0, lane] -= real[lane] * a - imag[lane] * b
                for lane in range(lanes):
                    a, b = X[k, j, 0, lane], X[k, j, 1, lane]
                    X[i, j, 1, lane] -= real[lane] * b + imag[lane] * a


@inner
def _norms(X: np.ndarray, norms: np.ndarray) -> None:
    """The squared Frobenius norm of each lane."""
    for lane in range(len(norms)):
        norms[lane] = 0
    for i in range(len(X)):
        for j in range(len(X)):
            for lane in range(len(norms)):
                norms[lane] += X[i, j, 0, lane] ** 2 + X[i, j, 1, lane] ** 2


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
