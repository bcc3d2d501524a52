"""Small matrix products along one axis of a large array, and the DFT that is built on them."""

import functools
import math

import numpy as np

from .compiled import compiled

# Up to this length a matrix product beats the FFT's overhead.
_LONGEST_MATRIX = 24
_TILE = 1024  # floats of each row that are worked on at once, so that they stay in the cache


def dft(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Σₙ values[n]·exp(−j2πkn/N) along `axis`, in single precision."""
    size = values.shape[axis]
    if size <= _LONGEST_MATRIX:
        return transform(_dft_matrix(size), values, axis)
    import scipy.fft  # slow to import, and small arrays never need it

    return scipy.fft.fft(values.astype(np.complex64, copy=False), axis=axis)


def transform(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """Applies a (k, n) complex64 matrix along an axis of length n. Fastest for a leading axis.

    BLAS would split even these small products over threads. That slows envs that run side by
    side, and makes the rounding, and so a seeded episode, depend on the number of cores.
    """
    before, after = values.shape[:axis], values.shape[axis:][1:]
    stacked = np.ascontiguousarray(values, np.complex64).reshape(
        math.prod(before), len(matrix.T), -1
    )
    return (
        _multiply(matrix, stacked.view(np.float32)).view(np.complex64).reshape(*before, -1, *after)
    )


@functools.cache
def _dft_matrix(size: int) -> np.ndarray:
    index = np.arange(size)
    return np.exp(-2j * np.pi * np.outer(index, index) / size).astype(np.complex64)


@compiled
def _multiply(matrix: np.ndarray, stacked: np.ndarray) -> np.ndarray:
    """`matrix @ stacked`, with the complex rows as floats, which the compiler vectorises."""
    layers, rows, width = stacked.shape
    result = np.zeros((layers, len(matrix), width), np.float32)
    times_j = np.empty(_TILE, np.float32)
    for layer in range(layers):
        for start in range(0, width, _TILE):
            for n in range(rows):
                row = stacked[layer, n, start : start + _TILE]
                for at in range(len(row) // 2):
                    times_j[2 * at], times_j[2 * at + 1] = -row[2 * at + 1], row[2 * at]
                for k in range(len(matrix)):
                    total, factor = result[layer, k, start : start + _TILE], matrix[k, n]
                    for at in range(len(row)):
                        total[at] += factor.real * row[at] + factor.imag * times_j[at]
    return result
