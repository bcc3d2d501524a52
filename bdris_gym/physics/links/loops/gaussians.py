"""Complex Gaussian samples: NumPy's SFC64 generator, and the Box-Muller transform."""

import math

import numpy as np

from ....jit.compiled import compiled, inner

# Taylor coefficients in x², highest first, of ln((1 + x)/(1 − x))/x, sin(x)/x and cos(x).
_LOG = tuple(np.float32(2 / (2 * n + 1)) for n in range(4, -1, -1))
_SIN = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COS = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)
_TILE = 1024  # words that are drawn at once, so that they stay in the cache


def seeded_states(words: np.ndarray) -> np.ndarray:
    """(E, 4) the states of SFC64 after NumPy has seeded it with (E, 3) words."""
    states = np.empty((len(words), 4), np.uint64)
    states[:, :3], states[:, 3] = words, 1  # the last is a counter
    _fill(states, np.empty((len(words), 24), np.float32))  # NumPy's warm-up
    return states


def gaussians(states: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) samples, of which each state gives an equal run. The states move on."""
    samples = np.empty(shape, np.complex64)
    _fill(states, samples.reshape(len(states), -1).view(np.float32))
    return samples


def _fill(states: np.ndarray, parts: np.ndarray) -> None:
    words = np.empty(_TILE, np.uint64)
    _fill_tiles(states, parts, words, words.view(np.int32))


@compiled
def _fill_tiles(
    states: np.ndarray, parts: np.ndarray, words: np.ndarray, halves: np.ndarray
) -> None:
    for episode in range(len(states)):
        for start in range(0, parts.shape[1], 2 * _TILE):
            tile = parts[episode, start : start + 2 * _TILE]
            _sfc64(states[episode], words[: len(tile) // 2])
            box_muller(halves, tile)


@inner
def _sfc64(state: np.ndarray, words: np.ndarray) -> None:
    """The words of NumPy's SFC64. Its own loop is slower, and serves one episode at a time."""
    a, b, c, counter, u = state[0], state[1], state[2], state[3], np.uint64
    for index in range(len(words)):  # counting inside the next loop would halve its speed
        words[index] = counter + u(index)
    for index in range(len(words)):
        word = words[index] = a + b + words[index]
        a, b, c = b ^ (b >> u(11)), c + (c << u(3)), ((c << u(24)) | (c >> u(40))) + word
    state[0], state[1], state[2], state[3] = a, b, c, counter + u(len(words))


@inner
def box_muller(halves: np.ndarray, out: np.ndarray) -> None:
    """Turns each pair of random int32 into the real and imaginary part of √(−ln u)·exp(jθ).

    Drawing is the simulator's largest cost. The C library's log, sin and cos take one number at
    a time, so their power series are written out, to full single precision. The compiler then
    does eight samples at once, several times faster than NumPy's `standard_normal`.
    """
    f = np.float32
    for index in range(len(out) // 2):
        # u = (n + ½)/2³¹ = mantissa·2^exponent, with the mantissa between √½ and √2.
        bits = f(f(halves[2 * index] & 0x7FFFFFFF) + f(0.5)).view(np.int32)
        power = np.int32((bits - _ROOT_HALF_BITS) >> 23)
        mantissa = np.int32(bits - (power << 23)).view(np.float32)
        z = (mantissa - f(1)) / (mantissa + f(1))
        radius = np.sqrt(f(31 - power) * f(math.log(2)) - z * _series(_LOG, z * z))

        half = f(halves[2 * index + 1]) * f(math.pi * 2.0**-32)  # θ/2, within ±π/2
        sin, cos = half * _series(_SIN, half * half), _series(_COS, half * half)
        out[2 * index] = radius * (cos * cos - sin * sin)
        out[2 * index + 1] = radius * f(2) * sin * cos


@inner
def _series(terms: tuple[np.float32, ...], square: np.float32) -> np.float32:
    total = np.float32(0)
    for term in terms:
        total = total * square + term
    return total
