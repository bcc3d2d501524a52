"""Gymnasium's single-env interface to a game."""

from typing import Any

import gymnasium as gym
import numpy as np

from .base import FIXED, METADATA, BaseEnv, check_action, refuse_change
from .game import Game

_INTEGERS = (int, np.int64)


class SingleEnv(BaseEnv, gym.Env[np.ndarray, Any]):
    metadata = METADATA

    def __init__(self, game: Game, render_mode: str | None) -> None:
        self.observation_space = game.observation_space
        self.action_space = game.action_space
        self._choices = range(getattr(game.action_space, "n", 0))
        self._attach(game, render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        gym.Env.reset(self, seed=int(seed) if isinstance(seed, np.integer) else seed)
        self._game.reset([self.np_random], options or {})
        if self._viewer:
            self._viewer.start(self._game.upcoming(), self._game.world.bounds)
        return self._game.observe(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        game = self._game
        if type(action) in _INTEGERS and (number := int(action)) in self._choices:
            action = number  # the usual case skips NumPy, whose scalars are slow to compare
        else:
            action = check_action(self.action_space, action)
        reward, info, truncated = game.step(action)
        for key in game.plain:
            info[key] = game.plain[key](info[key])
        if self._viewer:
            self._viewer.record(game.upcoming(), info)
        return game.observe(), float(reward), False, truncated, info

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        # For a name that the env lacks, Gymnasium would quietly set it on the outermost wrapper.
        if name in FIXED:
            refuse_change(self, name, value)
        return super().set_wrapper_attr(name, value, force=force)

    def render(self) -> Any:
        return self._viewer.render()[0] if self._viewer else None

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
