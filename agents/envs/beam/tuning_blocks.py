"""Blocks of BDRIS-Beam-v0 on which a baseline may try things, as an agent trains."""

import warnings

import numpy as np

from bdris_gym import BDRISBeamVectorEnv, InputWarning, Scenario
from bdris_gym.physics import make_reward

from ...play.episodes import TUNING
from ...play.loop import blocks

_MAX_VALUES = 2**23  # of all the observations


class TuningBlocks:
    """Episodes of the training part, to be played as often as needed.

    Arrays have a row for each block: the first of every episode, then the second, and so on.
    """

    def __init__(self, scenario: Scenario, episodes: int, length: int, first: int = 0) -> None:
        self.scenario, self.reward, self._seed = scenario, make_reward(scenario), TUNING + first
        size = 2 * (scenario.num_elements + 1) * (scenario.num_antennas + scenario.num_receivers)
        most = _MAX_VALUES // (length * max(size, self.reward.wiring.size))
        self.episodes = min(max(most, 1), episodes)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the user has them
            self._envs = BDRISBeamVectorEnv(self.episodes, scenario.replace(episode_blocks=length))
        self.blocks = self.episodes * self._envs.episode_blocks
        self.observations = self.play(np.zeros((self.blocks, self.reward.wiring.size)), "seen")

    def play(self, actions: np.ndarray, kept: str = "reward") -> np.ndarray:
        rows = iter(actions.clip(-1, 1).astype(np.float32))
        steps = blocks(lambda seen: next(rows), self._envs, self._seed, {"keep": True})
        return np.concatenate([step[kept] for step in steps])

    def spread(self, most: int) -> np.ndarray:
        """Rows from all over the episodes, and no more than so many."""
        return np.sort(np.random.default_rng(0).permutation(self.blocks)[:most])

    def earned(self, actions: np.ndarray, rows: np.ndarray) -> float:
        """The mean reward of actions for some of the rows."""
        every = np.zeros((self.blocks, actions.shape[1]))
        every[rows] = actions
        return float(self.play(every)[rows].mean())
