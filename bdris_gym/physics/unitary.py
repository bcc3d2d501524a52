"""The panel's constraint: Θ is block-diagonal, and each of its blocks is unitary."""

import math

import numpy as np

from ..errors import InputError
from .compiled import compiled

# Admits values that were typed or saved with four decimals.
TOLERANCE = 2e-3
_LARGEST_FOR_NEWTON = 16
_LANES = 64


def nearest_unitary(blocks: np.ndarray, symmetric: bool) -> np.ndarray:
    """The polar factor of each (…, n, n) block, or of its symmetric part. Zero gives I."""
    if symmetric:
        blocks = blocks + blocks.swapaxes(-1, -2)
    flat = np.ascontiguousarray(blocks, complex).reshape(-1, *blocks.shape[-2:])
    polar, found = np.empty_like(flat), np.zeros(len(flat), bool)
    if flat.shape[-1] <= _LARGEST_FOR_NEWTON:
        _newton(flat, polar, found)
    if not found.all():
        left, values, right = np.linalg.svd(flat[~found])
        if symmetric:  # the SVD completes a singular block at will, and this choice is symmetric
            null = values <= 1e-8 * values[..., :1]
            left = np.where(null[..., None, :], right.swapaxes(-1, -2), left)
        polar[~found] = left @ right
    return polar.reshape(blocks.shape)


@compiled
def _newton(blocks: np.ndarray, polar: np.ndarray, found: np.ndarray) -> None:
    """X ← (γX + X⁻ᴴ/γ)/2: far quicker than an SVD. Blocks that it cannot invert are not found.

    A tile of blocks is held as (n, n, 2, lanes) real and imaginary parts, so that every inner loop
    runs across the blocks, in vector instructions.
    """
    size = blocks.shape[-1]
    for first in range(0, len(blocks), _LANES):
        lanes = min(_LANES, len(blocks) - first)
        X, inverse = np.empty((size, size, 2, lanes)), np.empty((size, size, 2, lanes))
        norm, inverse_norm, pivot = np.empty(lanes), np.empty(lanes), np.empty(lanes)
        keep, add = np.empty(lanes), np.empty(lanes)
        for lane in range(lanes):
            found[first + lane] = True
            for i in range(size):
                for j in range(size):
                    _put(X, i, j, lane, blocks[first + lane, i, j])
        for turn in range(12):
            _invert(X, inverse, pivot)
            _norms(X, norm)
            _norms(inverse, inverse_norm)
            for lane in range(lanes):
                gamma = math.sqrt(math.sqrt(inverse_norm[lane]) / math.sqrt(norm[lane]))
                keep[lane], add[lane] = gamma / 2, 0.5 / gamma
            for i in range(size):
                for j in range(size):
                    for lane in range(lanes):
                        X[i, j, 0, lane] = (
                            keep[lane] * X[i, j, 0, lane] + add[lane] * inverse[j, i, 0, lane]
                        )
                    for lane in range(lanes):
                        X[i, j, 1, lane] = (
                            keep[lane] * X[i, j, 1, lane] - add[lane] * inverse[j, i, 1, lane]
                        )
            waiting = False
            for lane in range(lanes):
                # The product is n² for a multiple of a unitary matrix. Its excess bounds the error.
                product = norm[lane] * inverse_norm[lane]
                # Written so that NaN fails.
                if not (0 < product < 1e12 and pivot[lane] > 1e-8 * norm[lane]) or turn == 11:
                    found[first + lane] = False
                waiting |= found[first + lane] and product > size**2 + 1e-10
            if not waiting:
                break
        for lane in range(lanes):
            for i in range(size):
                for j in range(size):
                    polar[first + lane, i, j] = _get(X, i, j, lane)


@compiled
def _invert(X: np.ndarray, inverse: np.ndarray, pivot: np.ndarray) -> None:
    """Gauss-Jordan elimination. Lanes swap no rows, so `pivot` gives the least |pivot|² of each."""
    size, lanes = len(X), len(pivot)
    source, target, factor = X.ravel(), inverse.ravel(), np.empty((1, 1, 2, lanes))
    for at in range(len(source)):
        target[at] = source[at]
    for lane in range(lanes):
        pivot[lane] = math.inf
    for k in range(size):
        for lane in range(lanes):
            entry = _get(inverse, k, k, lane)
            power = entry.real**2 + entry.imag**2
            pivot[lane] = min(pivot[lane], power)
            _put(factor, 0, 0, lane, entry.conjugate() * (1 / power))
            _put(inverse, k, k, lane, 1 + 0j)
        for j in range(size):
            for lane in range(lanes):
                _put(inverse, k, j, lane, _get(inverse, k, j, lane) * _get(factor, 0, 0, lane))
        for i in range(size):
            if i != k:
                for lane in range(lanes):
                    _put(factor, 0, 0, lane, _get(inverse, i, k, lane))
                    _put(inverse, i, k, lane, 0j)
                for j in range(size):
                    for lane in range(lanes):
                        taken = _get(factor, 0, 0, lane) * _get(inverse, k, j, lane)
                        _put(inverse, i, j, lane, _get(inverse, i, j, lane) - taken)


@compiled
def _norms(X: np.ndarray, norms: np.ndarray) -> None:
    """The squared Frobenius norm of each lane."""
    for lane in range(len(norms)):
        norms[lane] = 0
    for i in range(len(X)):
        for j in range(len(X)):
            for lane in range(len(norms)):
                norms[lane] += X[i, j, 0, lane] ** 2 + X[i, j, 1, lane] ** 2


@compiled
def _get(X: np.ndarray, i: int, j: int, lane: int) -> complex:
    return complex(X[i, j, 0, lane], X[i, j, 1, lane])


@compiled
def _put(X: np.ndarray, i: int, j: int, lane: int, value: complex) -> None:
    X[i, j, 0, lane], X[i, j, 1, lane] = value.real, value.imag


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
