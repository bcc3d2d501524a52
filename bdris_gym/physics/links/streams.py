"""Random draws: independent streams from one seed, and fast complex Gaussians."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from ...jit.compiled import compiled, inner

# Taylor coefficients in x², highest first, of ln((1 + x)/(1 − x))/x, sin(x)/x and cos(x).
_LOG = tuple(np.float32(2 / (2 * n + 1)) for n in range(4, -1, -1))
_SIN = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COS = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)
_TILE = 1024  # words that are drawn at once, so that they stay in the cache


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
    CSI_ERROR = 8
    OTHER_USERS = 9


class Streams:
    """The randomness of one episode, or of several that are simulated together.

    `Streams(env.np_random)` is an env's next episode, and `Streams(seed)` the one that follows
    `env.reset(seed=seed)`. An episode's numbers do not depend on those beside it. A stream is read
    either through its generator or through `normal`.
    """

    def __init__(self, *parents: np.random.Generator | int) -> None:
        # Spare rows let a new stream be added without changing any seeded episode.
        words = [np.random.default_rng(each).bit_generator.random_raw((16, 3)) for each in parents]
        self._words = np.array(words)
        self._generators: dict[Stream, list[np.random.Generator]] = {}
        self._states: dict[Stream, np.ndarray] = {}
        self.identity = self._words[:, 0].tobytes()

    def __len__(self) -> int:
        return len(self._words)

    def __getitem__(self, stream: Stream) -> np.random.Generator:
        (only,) = self.generators(stream)
        return only

    def generators(self, stream: Stream) -> list[np.random.Generator]:
        """One for each episode."""
        if stream not in self._generators:
            seeds: list[Any] = [_RandomWords(words) for words in self._words[:, stream]]
            self._generators[stream] = [np.random.Generator(np.random.SFC64(s)) for s in seeds]
        return self._generators[stream]

    def normal(self, stream: Stream, shape: tuple[int, ...]) -> np.ndarray:
        """CN(0, 1) samples in single precision. Each episode fills an equal run of the first axis.

        Each sample takes one 64-bit word, so a stream does not depend on how it is cut into chunks.
        """
        if stream not in self._states:
            states = self._states[stream] = np.empty((len(self), 4), np.uint64)
            states[:, :3], states[:, 3] = self._words[:, stream], 1  # the last is a counter
            _fill(states, np.empty((len(self), 24), np.float32))  # NumPy's warm-up
        samples = np.empty(shape, np.complex64)
        _fill(self._states[stream], samples.reshape(len(self), -1).view(np.float32))
        return samples

    def of_other_user(self, user: int) -> "Streams":
        """Independent streams for each further user of the same episodes."""
        seeds = self._words[:, Stream.OTHER_USERS].tolist()
        return Streams(*(np.random.default_rng([user, *words]) for words in seeds))


class _RandomWords(np.random.bit_generator.ISeedSequence):
    """Seeds SFC64 with three words that are already random, skipping SeedSequence's slow hash."""

    def __init__(self, words: np.ndarray) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> np.ndarray:
        return self._words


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
