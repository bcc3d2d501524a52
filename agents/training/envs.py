"""The envs as training sees them: on a scale that networks learn from, and able to resume.

Most of the reward's spread is the luck of the channel. Training therefore subtracts the reward
that is typical of the observed peak pilot power. No action changes that power, so the best policy
is the same, and the agent still sees only what the UE measures. Reports use the plain reward.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ..episodes import TUNING, training_seed
from ..task import Task
from ..vec_env import BDRISVecEnv


class Scales(NamedTuple):
    observation_mean: np.ndarray
    observation_spread: np.ndarray
    peak_index: int
    peaks: np.ndarray
    typical_rewards: np.ndarray  # at `peaks`
    reward_spread: float


def measure_scales(task: Task) -> Scales:
    """From random play on the tuning seeds."""
    envs = task.shortened().make(64, "train")
    envs.action_space.seed(0)
    index = task.scenario.num_antennas + 1
    observation, steps = envs.reset(seed=TUNING)[0], []
    for _ in range(max(envs.episode_blocks, 50)):
        before = (observation, _peak(envs, observation, index))
        observation, reward, _, ended, _ = envs.step(envs.action_space.sample())
        steps.append((*before, reward))
        observation = envs.reset()[0] if ended[0] else observation
    seen, peak, earned = map(np.concatenate, zip(*steps, strict=True))

    bins = np.array_split(np.argsort(peak), 20)
    peaks = np.array([peak[members].mean() for members in bins])
    typical = np.array([earned[members].mean() for members in bins])
    spread = float(np.std(earned - np.interp(peak, peaks, typical)))
    return Scales(
        seen.mean(axis=0), seen.std(axis=0).clip(min=0.1), index, peaks, typical, max(spread, 1e-3)
    )


def _peak(envs: Any, observation: np.ndarray, index: int) -> np.ndarray:
    return getattr(envs, "bare", observation)[:, index]


class TrainingEnvs(BDRISVecEnv):
    """Each round of episodes is seeded from the run's seed and the steps before it.

    The `actions` taken since are therefore all that a checkpoint needs of the envs.
    """

    def __init__(self, task: Task, num_envs: int, seed: int) -> None:
        self._attach(task.make(num_envs, "train"), ground_truth=False)
        self.scales = measure_scales(task)
        self.actions: list[np.ndarray] = []
        self._run_seed, self._steps = seed, 0

    def reset(self) -> np.ndarray:
        self.seed(training_seed(self._run_seed, self._steps))
        self.actions = []
        self._observation = super().reset()
        return self._observation

    def step_wait(self) -> VecEnvStepReturn:
        scales = self.scales
        peak = _peak(self.native, self._observation, scales.peak_index)
        typical = np.interp(peak, scales.peaks, scales.typical_rewards)
        self.actions.append(self._actions.copy())
        self._steps += self.num_envs
        observation, reward, ended, infos = super().step_wait()
        self._observation = np.asarray(observation)
        centred = (reward - typical) / scales.reward_spread
        return observation, centred.astype(np.float32), ended, infos

    def _next_episodes(self) -> np.ndarray:
        return self.reset()

    def replay(self, steps: int, actions: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """Returns to where the envs were after `steps`, and gives their observation."""
        self._steps = steps - len(actions) * self.num_envs
        self.reset()
        for action in actions:
            self.step(action)
        return self._observation
