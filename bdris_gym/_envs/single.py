"""Gymnasium's single-env interface to a game."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from .._errors import unknown
from .actions import check_action
from .game import Game

if TYPE_CHECKING:
    from .._render.viewer import Viewer

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 10}


class Shell:
    """What the single and the vector env tell about themselves."""

    _game: Game
    _viewer: "Viewer | None" = None
    render_mode: str | None

    def _attach(self, game: Game, render_mode: str | None) -> None:
        self._game = game
        self.scenario = game.scenario
        self.normalized_pfa = game.radio.normalized_pfa
        self.episode_blocks = game.world.episode_blocks
        self.render_mode = render_mode
        if render_mode is not None:
            if render_mode not in METADATA["render_modes"]:
                raise unknown("render_mode", render_mode, METADATA["render_modes"])
            from .._render import viewer  # drawing costs nothing until it is asked for

            self._viewer = viewer.Viewer(game.scenario, render_mode, METADATA["render_fps"])


class SingleEnv(Shell, gym.Env[np.ndarray, Any]):
    metadata = METADATA

    def __init__(self, game: Game, render_mode: str | None) -> None:
        self._attach(game, render_mode)
        self.observation_space = game.observation_space
        self.action_space = game.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        gym.Env.reset(self, seed=int(seed) if isinstance(seed, np.integer) else seed)
        self._game.reset([self.np_random], (options or {}).get("first_block"))
        if self._viewer:
            self._viewer.start(self._game)
        return self._game.observe(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        game = self._game
        outcome, info, truncated = game.step(check_action(self.action_space, action))
        info["ris_on"] = on = bool(outcome.ris_on)
        info["throughput"] = rate = float(outcome.throughput)
        info["throughput_off"] = float(info["throughput_off"])
        info["throughput_on"] = float(outcome.throughput_on)
        info["pilots"] = int(outcome.pilots)
        info["snr_db"] = float(outcome.snr_db)
        if "los" in info:
            info["los"] = bool(info["los"])
        if self._viewer:
            self._viewer.record(game, info)
        return game.observe(), game.reward(rate, on), False, truncated, info

    def render(self) -> Any:
        return self._viewer.render()[0] if self._viewer else None

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
