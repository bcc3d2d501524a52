"""The DFT along one axis, by the faster of two exact methods."""

import functools
import math

import numpy as np

# Up to this length a matrix product beats the FFT's overhead.
_LONGEST_MATRIX = 64


@functools.cache
def _dft_matrix(size: int) -> np.ndarray:
    index = np.arange(size)
    return np.exp(-2j * np.pi * np.outer(index, index) / size).astype(np.complex64)


def dft(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Σₙ values[n]·exp(−j2πkn/N) along `axis`."""
    size = values.shape[axis]
    if size > _LONGEST_MATRIX:
        import scipy.fft  # slow to import, and small arrays never need it

        return scipy.fft.fft(values, axis=axis)
    inner = math.prod(values.shape[axis:][1:])
    if inner == 1:
        return (values.reshape(-1, size) @ _dft_matrix(size)).reshape(values.shape)
    return (_dft_matrix(size) @ values.reshape(-1, size, inner)).reshape(values.shape)
