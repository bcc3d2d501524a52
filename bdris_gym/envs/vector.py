"""Gymnasium's vector-env interface to a game."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import InputError, count_of, whole_number
from .base import METADATA, BaseEnv, check_actions
from .game import Game

_AUTORESET_MODES = {
    "nextstep": AutoresetMode.NEXT_STEP,
    "samestep": AutoresetMode.SAME_STEP,
}


class NativeVectorEnv(BaseEnv, VectorEnv[np.ndarray, Any, np.ndarray]):
    """Sub-env i plays exactly what a single env seeded `seed + i` plays.

    Episodes have a fixed length, so all sub-envs are truncated, and reset, together.
    `autoreset_mode` is NextStep or SameStep, and `max_episode_steps` is as in `gym.make`. Several
    `threads` simulate the same numbers sooner.
    """

    def __init__(
        self,
        game: Game,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        name = str(getattr(autoreset_mode, "value", autoreset_mode))
        mode = _AUTORESET_MODES.get(name.lower().replace("_", ""))
        if mode is None:
            raise InputError(f"autoreset_mode cannot be {name!r}. Use NextStep or SameStep.")
        # As in gym.make, -1 is no limit.
        unlimited = max_episode_steps is None or np.array_equal(max_episode_steps, -1)
        self.max_episode_steps = (
            None if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        )
        self.autoreset_mode = mode
        self.metadata = {**METADATA, "autoreset_mode": mode}
        self.num_envs = len(game.envs)
        self.single_observation_space = game.observation_space
        self.single_action_space = game.action_space
        self.observation_space = batch_space(game.observation_space, self.num_envs)
        self.action_space = batch_space(game.action_space, self.num_envs)
        self._generators: list[Any] = [None] * self.num_envs
        self._reset_next = False
        self._steps = 0  # of this episode
        self._attach(game, render_mode)

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        raise InputError("Each sub-env has its own generator. Seed them with reset(seed=...).")

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("These sub-envs reset together. Leave reset_mask out.")
        for env, env_seed in enumerate(self._seeds(seed)):
            if env_seed is not None:
                self._generators[env] = seeding.np_random(whole_number("seed", env_seed, 0))[0]
            elif self._generators[env] is None:
                self._generators[env] = seeding.np_random()[0]
        return self._start_episodes(options), {}

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        game, count = self._game, self.num_envs
        actions = check_actions(self.single_action_space, actions, count)
        terminated = np.zeros(count, bool)
        if self._reset_next:
            return self._start_episodes(), np.zeros(count), terminated, terminated.copy(), {}

        reward, info, ended = game.step(actions)
        if self.max_episode_steps:
            self._steps += 1
            ended = ended or self._steps == self.max_episode_steps
        if self._viewer:
            self._viewer.record(game.upcoming(), info)
        observation = game.observe()
        info = self._with_masks(info)
        if ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = np.fromiter(observation, object, count)
            info = self._with_masks({"final_obs": final, "final_info": info})
            observation = self._start_episodes()
        elif ended:
            self._reset_next = True
        return observation, reward, terminated, np.full(count, ended), info

    def render(self) -> tuple[Any, ...] | None:
        return self._viewer.render() if self._viewer else None

    def close_extras(self, **kwargs: Any) -> None:
        if self._viewer:
            self._viewer.close()

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("seed", seed, 0)
            VectorEnv.reset(self, seed=first)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(
                f"{count_of(len(seed), 'seed')} cannot serve {count_of(self.num_envs, 'env')}. "
                "Give one each."
            )
        return seed

    def _start_episodes(self, options: dict[str, Any] | None = None) -> np.ndarray:
        self._game.reset(self._generators, options or {})
        self._reset_next, self._steps = False, 0
        if self._viewer:
            self._viewer.start(self._game.upcoming(), self._game.world.bounds)
        return self._game.observe()

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Adds Gymnasium's `_key` masks, which say that every sub-env has each key."""
        masks = np.ones((len(info), self.num_envs), bool)
        return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=True)}
