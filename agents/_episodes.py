"""Keeps the episodes of evaluation, validation, tuning and training apart.

An episode is named by the seed given to `reset`. Each use has its own range of them.
"""

import numpy as np

MAX_SEED = 2**32 - 1
MAX_EPISODES = 1_000_000

_VALIDATION, _TUNING, _TRAINING = 2**60, 2**61, 2**62


def evaluation_seeds(seed: int, episodes: int) -> range:
    return range(seed * MAX_EPISODES, seed * MAX_EPISODES + episodes)


def validation_seeds(episodes: int) -> range:
    return range(_VALIDATION, _VALIDATION + episodes)


def tuning_seeds(episodes: int) -> range:
    return range(_TUNING, _TUNING + episodes)


def training_seed(seed: int, steps_done: int) -> int:
    """The first env seed of the stretch of training that starts at `steps_done`."""
    return _TRAINING + int(np.random.default_rng([seed, steps_done]).integers(2**60))
