"""`Blocks`: a sample of BDRIS-Beam-v0 on which any actions can be tried."""

from typing import Any

import gymnasium as gym
import numpy as np
from bdris_agents import make_baseline
from bdris_agents.play.episodes import HELD_OUT

BEAM = "BDRIS-Beam-v0"

Keys = dict[str, Any]


class Blocks:
    """The first blocks of held-out episodes, in so many `copies`, to be played again and again."""

    def __init__(self, keys: Keys, count: int, copies: int = 1, gradient: bool = False) -> None:
        self.envs = gym.make_vec(
            BEAM, count * copies, gradient=gradient, episode_blocks=1, part="test", **keys
        )
        self._seeds = list(range(HELD_OUT, HELD_OUT + count)) * copies
        self.seen = self._reset()

    def play(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        self._reset()
        _, rewards, _, _, info = self.envs.step(actions.astype(np.float32))
        return rewards, info

    def rates(self, baseline: str) -> np.ndarray:
        return self.play(make_baseline(baseline, self.envs).predict(self.seen)[0])[0]

    def _reset(self) -> np.ndarray:
        return self.envs.reset(seed=self._seeds, options={"keep": True})[0]  # type: ignore[arg-type]
