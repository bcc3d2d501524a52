"""The envs as training sees them: on a scale that networks learn from, and able to resume.

Most of the reward's spread is the luck of the channel. Training therefore subtracts the reward
that is typical of the observed signal level. No action changes that level, so the best policy is
the same, and the agent still sees only its observation. Reports use the plain reward.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from bdris_gym import InputError
from bdris_gym.envs import observed_links
from bdris_gym.physics import user_rates

from ..episodes import TUNING, training_seed
from ..task import BEAM, Task
from ..vec_env import BDRISVecEnv


class Scales(NamedTuple):
    observation_mean: np.ndarray
    observation_variance: np.ndarray
    levels: np.ndarray
    typical_rewards: np.ndarray  # at `levels`
    reward_spread: float


def measure_scales(task: Task) -> Scales:
    """From random play on the tuning seeds."""
    envs = task.shortened().make(64, "train")
    envs.action_space.seed(0)
    observation, steps = envs.reset(seed=TUNING)[0], []
    for _ in range(max(envs.episode_blocks, 50)):
        before = (observation, _level(task, envs, observation))
        observation, reward, _, ended, _ = envs.step(envs.action_space.sample())
        steps.append((*before, reward))
        observation = envs.reset()[0] if ended[0] else observation
    seen, level, earned = map(np.concatenate, zip(*steps, strict=True))

    bins = np.array_split(np.argsort(level), 20)
    levels = np.array([level[members].mean() for members in bins])
    typical = np.array([earned[members].mean() for members in bins])
    spread = float(np.std(earned - np.interp(level, levels, typical)))
    return Scales(seen.mean(axis=0), seen.var(axis=0), levels, typical, max(spread, 1e-3))


def _level(task: Task, envs: Any, observation: np.ndarray) -> np.ndarray:
    """The peak pilot power or, in BDRIS-Beam-v0, the sum rate if the panel were a BS itself.

    That rate knows how strong the users' links are, and how alike, but no panel.
    """
    bare, scenario = getattr(envs, "bare", observation), task.scenario
    if task.env != BEAM:
        return bare[:, scenario.num_antennas + 1]
    links = observed_links(bare, scenario)
    feed = 10 ** (bare[:, -1 - scenario.num_users, None, None].astype(float) / 2)
    relayed = feed * scenario.num_elements**0.5 * links.h2
    return user_rates(np.concatenate([links.h, relayed], axis=2)).sum(axis=1)


class _Members:
    """A vector env for each task, played as one, with each one's rewards on its own scale."""

    def __init__(self, tasks: Sequence[Task], num_envs: int) -> None:
        edges = np.linspace(0, num_envs, len(tasks) + 1).astype(int)
        self.num_envs, self.scales = num_envs, [measure_scales(task) for task in tasks]
        self._members = [
            (task, task.make(stop - start, "train"), slice(start, stop))
            for task, start, stop in zip(tasks, edges, edges[1:], strict=False)
        ]
        if len({envs.episode_blocks for _, envs, _ in self._members}) > 1:
            raise InputError("The mix's episodes differ in length. Lower episode_blocks.")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._members[0][1], name)

    def reset(self, *, seed: list[int], options: None) -> tuple[np.ndarray, dict[str, Any]]:
        self._seen = [envs.reset(seed=seed[share])[0] for _, envs, share in self._members]
        return np.concatenate(self._seen), {}

    def step(self, actions: np.ndarray) -> tuple[Any, ...]:
        """Gives the plain rewards, and keeps those that are learned in `centred`."""
        steps = []
        for index, (task, envs, share) in enumerate(self._members):
            scales, level = self.scales[index], _level(task, envs, self._seen[index])
            self._seen[index], reward, _, ended, _ = envs.step(actions[share])
            typical = np.interp(level, scales.levels, scales.typical_rewards)
            steps.append((reward, ended, (reward - typical) / scales.reward_spread))
        reward, ended, self.centred = map(np.concatenate, zip(*steps, strict=True))
        return np.concatenate(self._seen), reward, None, ended, {}


class TrainingEnvs(BDRISVecEnv):
    """Each round of episodes is seeded from the run's seed and the steps before it.

    The `actions` taken since are therefore all that a checkpoint needs of the envs.
    """

    def __init__(self, tasks: Sequence[Task], num_envs: int, seed: int) -> None:
        self._attach(_Members(tasks, num_envs), ground_truth=False)
        self.actions: list[np.ndarray] = []
        self._run_seed, self._steps = seed, 0

    def observation_scales(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread over all tasks."""
        means, variances = np.array([scales[:2] for scales in self.native.scales]).swapaxes(0, 1)
        return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0)).clip(min=0.1)

    def reset(self) -> np.ndarray:
        self.seed(training_seed(self._run_seed, self._steps))
        self.actions = []
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        self.actions.append(self._actions.copy())
        self._steps += self.num_envs
        observation, _, ended, infos = super().step_wait()
        return observation, self.native.centred.astype(np.float32), ended, infos

    def _next_episodes(self) -> np.ndarray:
        return self.reset()

    def replay(self, steps: int, actions: Sequence[np.ndarray] | np.ndarray) -> Any:
        """Returns to where the envs were after `steps`, and gives their observation."""
        self._steps = steps - len(actions) * self.num_envs
        observation: Any = self.reset()
        for action in actions:
            observation = self.step(action)[0]
        return observation
