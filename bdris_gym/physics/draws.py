"""Random draws: independent streams from one seed, and fast complex Gaussians."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from .compiled import compiled

# Taylor coefficients in x², highest first, of ln((1 + x)/(1 − x))/x, sin(x)/x and cos(x).
_LOG = tuple(np.float32(2 / (2 * n + 1)) for n in range(4, -1, -1))
_SIN = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COS = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)


class Stream(IntEnum):
    """Each source of randomness has its own stream, so that drawing one never shifts another."""

    ROUTE = 0
    FADING = 1
    BEAM_NOISE = 2
    PANEL_NOISE = 3
    FULL_H1 = 4
    ESTIMATION_NOISE = 5
    SITE = 6
    PHASE_ERROR = 7


class Streams:
    """The generators of one episode, each made when first used.

    `Streams(env.np_random)` is an env's next episode, and `Streams(seed)` the one that follows
    `env.reset(seed=seed)`.
    """

    def __init__(self, parent: np.random.Generator | int) -> None:
        self._generators: dict[Stream, np.random.Generator] = {}
        # Spare rows let a new stream be added without changing any seeded episode.
        self._words = np.random.default_rng(parent).bit_generator.random_raw((16, 3))
        self.identity = self._words[0].tobytes()

    def __getitem__(self, stream: Stream) -> np.random.Generator:
        if stream not in self._generators:
            seed: Any = _RandomWords(self._words[stream])
            self._generators[stream] = np.random.Generator(np.random.SFC64(seed))
        return self._generators[stream]


class _RandomWords(np.random.bit_generator.ISeedSequence):
    """Seeds SFC64 with three words that are already random, skipping SeedSequence's slow hash."""

    def __init__(self, words: np.ndarray) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> np.ndarray:
        return self._words


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) samples in single precision.

    Each takes exactly one 64-bit word, so a stream does not depend on how it is cut into chunks.
    """
    halves = rng.bit_generator.random_raw(math.prod(shape)).view(np.int32)
    return box_muller(halves).view(np.complex64).reshape(shape)


@compiled
def box_muller(halves: np.ndarray) -> np.ndarray:
    """Turns each pair of random int32 into the real and imaginary part of √(−ln u)·exp(jθ).

    Drawing is the simulator's largest cost. The C library's log, sin and cos take one number at
    a time, so their power series are written out, to full single precision. The compiler then
    does eight samples at once, several times faster than NumPy's `standard_normal`.
    """
    f = np.float32
    out = np.empty(len(halves), f)
    for index in range(len(halves) // 2):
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
    return out


@compiled
def _series(terms: tuple[np.float32, ...], square: np.float32) -> np.float32:
    total = np.float32(0)
    for term in terms:
        total = total * square + term
    return total
