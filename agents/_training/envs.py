"""Puts observations and rewards on a scale that networks learn from quickly.

Most of the reward's spread is the luck of the channel. Training therefore subtracts the reward
that is typical of the observed peak pilot power. No action changes that power, so the best policy
is the same, and the agent still sees only what the UE measures. Reports use the plain reward.
"""

from typing import NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from .._seeds import tuning_seeds
from .._task import Task


class Scales(NamedTuple):
    observation_mean: np.ndarray
    observation_spread: np.ndarray
    peak_index: int
    peaks: np.ndarray
    typical_rewards: np.ndarray  # at `peaks`
    reward_spread: float


def measure_scales(task: Task) -> Scales:
    """From random play on the tuning seeds."""
    envs = task.for_tuning().make(64, "train")
    envs.action_space.seed(0)
    observations, rewards = [envs.reset(seed=tuning_seeds(64).start)[0]], []
    for _ in range(max(envs.episode_blocks, 50)):
        observation, reward, *_ = envs.step(envs.action_space.sample())
        observations.append(observation)
        rewards.append(reward)
    seen, earned = np.concatenate(observations[:-1]), np.concatenate(rewards)

    index = task.scenario.num_antennas + 1
    bins = np.array_split(np.argsort(seen[:, index]), 20)
    peaks = np.array([seen[members, index].mean() for members in bins])
    typical = np.array([earned[members].mean() for members in bins])
    spread = float(np.std(earned - np.interp(seen[:, index], peaks, typical)))
    return Scales(
        seen.mean(axis=0), seen.std(axis=0).clip(min=0.1), index, peaks, typical, max(spread, 1e-3)
    )


class CentredReward(VecEnvWrapper):
    def __init__(self, venv: VecEnv, scales: Scales) -> None:
        super().__init__(venv)
        self._scales = scales

    def reset(self) -> VecEnvObs:
        return self._note(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, ended, infos = self.venv.step_wait()
        centred = (reward - self._typical) / self._scales.reward_spread
        return self._note(observation), centred.astype(np.float32), ended, infos

    def _note(self, observation: VecEnvObs) -> VecEnvObs:
        scales = self._scales
        peak = np.asarray(observation)[:, scales.peak_index]
        self._typical = np.interp(peak, scales.peaks, scales.typical_rewards)
        return observation
