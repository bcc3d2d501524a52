"""The envs as Stable-Baselines3 sees them: on a scale that networks learn from, and able to resume.

Most of the reward's spread is the luck of the channel. Training therefore subtracts the reward
that is typical of the observed signal level. No action changes that level, so the best policy is
the same, and the agent still sees only its observation. Reports use the plain reward.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from bdris_gym import InputError

from ..envs import record_of
from ..play.episodes import TUNING, training_seed
from ..play.task import Task
from ..play.vec_env import BDRISVecEnv


class _Member:
    """One task's share of the envs. Its scales come from random play on the tuning seeds."""

    def __init__(self, task: Task, share: slice) -> None:
        self._task, self.share = task, share
        short, count = task.shortened(64)
        self.envs = envs = short.make(count, "train")
        envs.action_space.seed(0)
        self.seen, steps = envs.reset(seed=TUNING)[0], []
        for _ in range(max(envs.episode_blocks, 50)):
            before = (self.seen, self._level())
            observation, reward, _, ended, _ = envs.step(envs.action_space.sample())
            steps.append((*before, reward))
            self.seen = envs.reset()[0] if ended[0] else observation
        seen, level, earned = map(np.concatenate, zip(*steps, strict=True))
        self.moments = seen.mean(axis=0), seen.var(axis=0)

        bins = np.array_split(np.argsort(level), 20)
        self._typical = np.array([(level[each].mean(), earned[each].mean()) for each in bins]).T
        self._spread = max(float(np.std(earned - np.interp(level, *self._typical))), 1e-3)
        self.envs = task.make(share.stop - share.start, "train")

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, ...]:
        """The observations, the plain rewards, the ends, and the rewards that are learned."""
        typical = np.interp(self._level(), *self._typical)
        self.seen, reward, _, ended, _ = self.envs.step(actions[self.share])
        return self.seen, reward, ended, (reward - typical) / self._spread

    def _level(self) -> np.ndarray:
        bare = self.envs.bare if self._task.wrapping else self.seen
        return record_of(self._task.env).level(self._task.scenario, bare)


class TrainingEnvs(BDRISVecEnv):
    """Each round of episodes is seeded from the run's seed and the steps before it.

    The `actions` taken since are therefore all that a checkpoint needs of the envs.
    """

    def __init__(self, tasks: Sequence[Task], num_envs: int, seed: int) -> None:
        edges = np.linspace(0, num_envs, len(tasks) + 1).astype(int).tolist()
        self._members = list(map(_Member, tasks, map(slice, edges, edges[1:])))
        if len({member.envs.episode_blocks for member in self._members}) > 1:
            raise InputError("The mix's episodes differ in length. Lower episode_blocks.")
        self._attach(self._members[0].envs, num_envs)
        self.actions: list[np.ndarray] = []
        self._run_seed, self._steps = seed, 0

    def observation_scales(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread over all tasks."""
        means, variances = np.array([member.moments for member in self._members]).swapaxes(0, 1)
        return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0)).clip(min=0.1)

    def reset(self) -> np.ndarray:
        first = training_seed(self._run_seed, self._steps)
        self.actions, self._returns[:], self._lengths[:] = [], 0, 0
        for member in self._members:
            member.seen = member.envs.reset(seed=first + member.share.start)[0]
        return np.concatenate([member.seen for member in self._members])

    def step_wait(self) -> VecEnvStepReturn:
        self.actions.append(self._actions.copy())
        self._steps += self.num_envs
        steps = [member.step(self._actions) for member in self._members]
        observation, reward, ended, learned = map(np.concatenate, zip(*steps, strict=True))
        infos = self._infos(observation, reward, ended, ended)
        return self.reset() if ended[0] else observation, learned.astype(np.float32), ended, infos

    def replay(self, steps: int, actions: Sequence[np.ndarray] | np.ndarray) -> Any:
        """Returns to where the envs were after `steps`, and gives their observation."""
        self._steps = steps - len(actions) * self.num_envs
        observation: Any = self.reset()
        for action in actions:
            observation = self.step(action)[0]
        return observation
