"""Blocks of BDRIS-Beam-v0 on which a baseline may try things, as an agent trains."""

import warnings

import numpy as np

from bdris_gym import InputWarning
from bdris_gym.physics import Links, make_reward

from ...play.loop import Script
from ...play.task import Task
from ..tuner import Tuner

_MAX_VALUES = 2**23  # of all the observations


class TuningBlocks:
    """A tuner's episodes, on which the actions for all blocks are chosen at once.

    Arrays have a row for each block: the first of every episode, then the second, and so on.
    """

    def __init__(self, task: Task, episodes: int, length: int, first: int = 0) -> None:
        self.scenario = scenario = task.scenario
        self.reward = make_reward(scenario)
        size = 2 * (scenario.num_elements + 1) * (scenario.num_antennas + scenario.num_receivers)
        most = _MAX_VALUES // (length * max(size, self.reward.action_size))
        self.episodes = min(max(most, 1), episodes)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the user has them
            self._tuner = Tuner(task.changed({"episode_blocks": length}), self.episodes, first)
        self.blocks = self.episodes * self._tuner.envs.episode_blocks
        self.observations = self.play(np.zeros((self.blocks, self.reward.action_size)), "seen")

    def play(self, actions: np.ndarray, kept: str = "reward") -> np.ndarray:
        by_block = (
            actions.clip(-1, 1).astype(np.float32).reshape(-1, self.episodes, actions.shape[1])
        )
        return np.concatenate(self._tuner.play(Script(by_block), kept)[0])

    def spread(self, most: int) -> np.ndarray:
        """Rows from all over the episodes, and no more than so many."""
        return np.sort(np.random.default_rng(0).permutation(self.blocks)[:most])

    def earned(self, links: Links, panels: np.ndarray, rows: np.ndarray) -> float:
        """The mean reward in some of the rows, of panels that were designed for those links."""
        every = np.zeros((self.blocks, self.reward.action_size))
        every[rows] = self.reward.completed(links, panels)
        return float(self.play(every)[rows].mean())
