"""What is read off the (T, n) pilots of a sweep, which are in single precision."""

import math

import numpy as np

from ....jit.compiled import compiled


def add_direct(gains: np.ndarray, direct: np.ndarray, scale: float) -> np.ndarray:
    """(gains + direct)·scale for the (T,) `direct`, in place of the gains."""
    _add_direct(gains.view(np.float32), direct, np.float32(scale))
    return gains


@compiled
def _add_direct(parts: np.ndarray, direct: np.ndarray, scale: np.float32) -> None:
    for block in range(len(parts)):
        added = direct[block]
        for at in range(parts.shape[1] // 2):
            parts[block, 2 * at] = (parts[block, 2 * at] + added.real) * scale
            parts[block, 2 * at + 1] = (parts[block, 2 * at + 1] + added.imag) * scale


def amplitudes(signal: np.ndarray) -> np.ndarray:
    """|signal|, with no overflow in its square."""
    found = np.empty(signal.shape, np.float32)
    _amplitudes(signal.ravel().view(np.float32), found.ravel())
    return found


@compiled
def _amplitudes(parts: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(out)):
        re, im = np.float64(parts[2 * at]), np.float64(parts[2 * at + 1])
        out[at] = math.sqrt(re * re + im * im)


def strongest(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(2, T) each block's largest |signal + noise|², and |signal|² in that place."""
    found, powers = np.empty((2, len(signal))), np.empty(signal.shape[1])
    ranks = powers.view(np.int64)  # in the order of the powers, and their maximum vectorises
    _strongest(signal, noise, powers, ranks, found)
    return found


@compiled
def _strongest(
    signal: np.ndarray, noise: np.ndarray, powers: np.ndarray, ranks: np.ndarray, out: np.ndarray
) -> None:
    for block in range(len(signal)):
        for at in range(len(powers)):
            pilot = np.complex128(signal[block, at] + noise[block, at])
            powers[at] = pilot.real * pilot.real + pilot.imag * pilot.imag
        top, best = ranks[0], 0
        for at in range(len(ranks)):
            top = max(top, ranks[at])
        while ranks[best] != top:
            best += 1
        true = np.complex128(signal[block, best])
        out[0, block], out[1, block] = powers[best], true.real * true.real + true.imag * true.imag


def variances(pilots: np.ndarray) -> np.ndarray:
    """(T,) the mean of |pilot − mean|² in each block."""
    found = np.zeros(len(pilots))
    _add_variance(pilots, found)
    return found


@compiled
def _add_variance(pilots: np.ndarray, variance: np.ndarray) -> None:
    blocks, beams = pilots.shape
    for block in range(blocks):
        total = 0j
        for beam in range(beams):
            total += pilots[block, beam]
        mean = total * (1 / beams)
        for beam in range(beams):
            deviation = pilots[block, beam] - mean
            variance[block] += (deviation * deviation.conjugate()).real / beams
