"""The polar factors of many small blocks, and how far blocks are from unitary."""

import math

import numpy as np

from ....jit.compiled import compiled, inner
from ....jit.lanes import WIDTH, load, store

_LARGEST_FOR_NEWTON = 16
# The rows of `_newton`'s figures for each block.
_ZERO, _ONE, _NORM, _INVERSE_NORM, _GROWTH, _KEEP, _ADD, _GOING = range(8)


def polar_factors(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """UVᴴ for each of the (N, n, n) blocks UΣVᴴ, and (N,) flags of those that it found.

    It leaves large and nearly singular blocks to an SVD.
    """
    polar, found = np.empty(blocks.shape, complex), np.zeros(len(blocks), bool)
    if blocks.shape[-1] <= _LARGEST_FOR_NEWTON:
        rows = 2 * blocks.shape[-1] ** 2
        _newton(blocks, polar, found, np.zeros((2 * rows + 8, WIDTH)))
    return polar, found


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


@compiled
def unitary_errors(blocks: np.ndarray) -> np.ndarray:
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
