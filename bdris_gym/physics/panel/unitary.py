"""The panel's constraint: Θ is block-diagonal, and each of its blocks is unitary."""

import math

import numpy as np

from ...errors import InputError
from ...jit.compiled import compiled, inner
from ...jit.lanes import WIDTH, load, store

# Admits values that were typed or saved with four decimals.
TOLERANCE = 2e-3
_LARGEST_FOR_NEWTON = 16
# The rows of `_newton`'s figures for each block.
_ZERO, _ONE, _NORM, _INVERSE_NORM, _GROWTH, _KEEP, _ADD, _GOING = range(8)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def nearest_unitary(blocks: np.ndarray, symmetric: bool) -> np.ndarray:
    """The polar factor of each (…, n, n) block, or of its symmetric part. Zero gives I."""
    if symmetric:
        blocks = blocks + blocks.swapaxes(-1, -2)
    flat = np.ascontiguousarray(blocks, complex).reshape(-1, *blocks.shape[-2:])
    polar, found = np.empty(flat.shape, complex), np.zeros(len(flat), bool)
    if flat.shape[-1] <= _LARGEST_FOR_NEWTON:
        rows = 2 * flat.shape[-1] ** 2
        _newton(flat, polar, found, np.zeros((2 * rows + 8, WIDTH)))
    if np.count_nonzero(found) < len(found):
        left, values, right = np.linalg.svd(flat[~found])
        if symmetric:  # the SVD completes a singular block at will, and this choice is symmetric
            null = values <= 1e-8 * values[..., :1]
            left = np.where(null[..., None, :], right.swapaxes(-1, -2), left)
        polar[~found] = left @ right
    return polar.reshape(blocks.shape)


@compiled
def _newton(blocks: np.ndarray, polar: np.ndarray, found: np.ndarray, work: np.ndarray) -> None:
    """X ← (γX + X⁻ᴴ/γ)/2: far quicker than an SVD. Blocks that it cannot invert are not found.

    Each lane holds one block. Row 2·(i·n + j) of X is the real part of an entry, and the next row
    its imaginary part.
    """
    size = blocks.shape[1]
    rows = 2 * size * size
    X, inverse, figures = work[:rows], work[rows : 2 * rows], work[2 * rows :]
    for first in range(0, len(blocks), WIDTH):
        lanes = min(WIDTH, len(blocks) - first)
        for lane in range(WIDTH):  # spare lanes repeat the last block
            figures[_ONE, lane] = figures[_GOING, lane] = 1
            for i in range(size):
                for j in range(size):
                    entry, at = blocks[first + min(lane, lanes - 1), i, j], 2 * (i * size + j)
                    X[at, lane], X[at + 1, lane] = entry.real, entry.imag
        for _ in range(12):
            _invert(X, inverse, size, figures)
            going = 0.0
            for lane in range(lanes):
                norm, inverse_norm = figures[_NORM, lane], figures[_INVERSE_NORM, lane]
                gamma = math.sqrt(math.sqrt(inverse_norm / norm))
                figures[_KEEP, lane] = gamma / 2 if figures[_GOING, lane] else 1.0
                figures[_ADD, lane] = figures[_GOING, lane] / (2 * gamma)
                # The product is n² for a multiple of a unitary matrix. Its excess bounds the error.
                product, growth = norm * inverse_norm, norm * figures[_GROWTH, lane]
                if not (product < 1e12 and growth < 1e8 and 1e-70 < gamma < 1e70):  # or NaN
                    figures[_GOING, lane], found[first + lane] = 0, False
                elif figures[_GOING, lane] and product < size * size + 1e-10:
                    figures[_GOING, lane], found[first + lane] = 0, True
                going += figures[_GOING, lane]
            keep, add = load(figures, _KEEP), load(figures, _ADD)
            for i in range(size):
                for j in range(size):
                    at, mirror = 2 * (i * size + j), 2 * (j * size + i)
                    store(X, at, keep * load(X, at) + add * load(inverse, mirror))
                    store(X, at + 1, keep * load(X, at + 1) - add * load(inverse, mirror + 1))
            if not going:
                break
        for lane in range(lanes):
            for i in range(size):
                for j in range(size):
                    at = 2 * (i * size + j)
                    polar[first + lane, i, j] = complex(X[at, lane], X[at + 1, lane])


@inner
def _invert(X: np.ndarray, Y: np.ndarray, size: int, figures: np.ndarray) -> None:
    """Y = X⁻¹ by Gauss-Jordan elimination, and the squared Frobenius norms of both.

    Lanes cannot swap rows, so the growth Σ 1/|pivot|² tells where Y is not to be trusted.
    """
    zero, one = load(figures, _ZERO), load(figures, _ONE)
    norm = inverse_norm = growth = zero
    for at in range(len(X)):
        norm = norm + load(X, at) * load(X, at)
        store(Y, at, load(X, at))
    for k in range(size):
        pivots = 2 * k * size
        real, imag = load(Y, pivots + 2 * k), load(Y, pivots + 2 * k + 1)
        scale = one / (real * real + imag * imag)
        real, imag, growth = real * scale, imag * scale, growth + scale
        store(Y, pivots + 2 * k, one)
        store(Y, pivots + 2 * k + 1, zero)
        for j in range(size):  # the pivot's row is divided by it
            a, b = load(Y, pivots + 2 * j), load(Y, pivots + 2 * j + 1)
            store(Y, pivots + 2 * j, real * a + imag * b)
            store(Y, pivots + 2 * j + 1, real * b - imag * a)
        for i in range(size):  # and then taken from the others
            if i != k:
                row = 2 * i * size
                real, imag = load(Y, row + 2 * k), load(Y, row + 2 * k + 1)
                store(Y, row + 2 * k, zero)
                store(Y, row + 2 * k + 1, zero)
                for j in range(size):
                    a, b = load(Y, pivots + 2 * j), load(Y, pivots + 2 * j + 1)
                    store(Y, row + 2 * j, load(Y, row + 2 * j) - real * a + imag * b)
                    store(Y, row + 2 * j + 1, load(Y, row + 2 * j + 1) - real * b - imag * a)
    for at in range(len(Y)):
        inverse_norm = inverse_norm + load(Y, at) * load(Y, at)
    store(figures, _NORM, norm)
    store(figures, _INVERSE_NORM, inverse_norm)
    store(figures, _GROWTH, growth)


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
