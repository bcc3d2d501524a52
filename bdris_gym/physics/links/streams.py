"""The random numbers of an episode: independent streams from one seed."""

from enum import IntEnum
from typing import Any

import numpy as np

from .loops.gaussians import gaussians, seeded_states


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
    PROBE_NOISE = 10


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
            self._states[stream] = seeded_states(self._words[:, stream])
        return gaussians(self._states[stream], shape)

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
