"""Follows a game, and shows it in one of the render modes."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ..output.terminal import import_matplotlib
from ..settings.keys import ScenarioKeys
from .frames import RECENT_BLOCKS, Block, text_frame


class Viewer:
    def __init__(self, scenario: ScenarioKeys, mode: str, metadata: dict[str, Any]) -> None:
        if mode != "ansi":
            import_matplotlib()
        self._scenario, self._mode, self._metadata = scenario, mode, metadata
        self._histories: list[deque[Block]] = []
        self._upcoming: list[Block] = []
        self._painter: Any = None
        self._window: Any = None

    def start(self, upcoming: list[Block], bounds: np.ndarray | None) -> None:
        self._bounds = bounds
        self._upcoming = upcoming
        self._histories = [deque(maxlen=RECENT_BLOCKS) for _ in self._upcoming]
        self._show_if_human()

    def record(self, upcoming: list[Block], info: dict[str, Any]) -> None:
        for env, (history, block) in enumerate(zip(self._histories, self._upcoming, strict=True)):
            played: dict[str, Any] = {"ris_on": True} | {
                key: np.reshape(info[key], (len(upcoming), -1))[env].tolist()
                if key == "user_rates"
                else np.ravel(info[key])[env].item()
                for key in Block._field_defaults.keys() & info.keys()
            }
            block = block._replace(**played)
            before = history[-1].mean_throughput if history else 0.0
            mean = before + (block.throughput - before) / block.number
            history.append(block._replace(mean_throughput=mean))
        self._upcoming = upcoming
        self._show_if_human()

    def render(self) -> tuple[Any, ...]:
        """One frame for each env. In `human` mode the window is already up to date."""
        if not self._upcoming:
            raise ResetNeeded("There is nothing to draw yet. Call reset() first.")
        draw = {"ansi": text_frame, "rgb_array": self._paint, "human": lambda _: None}[self._mode]
        return tuple(draw(self._blocks(env)) for env in range(len(self._upcoming)))

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._painter = self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_painter": None, "_window": None}

    def _blocks(self, env: int) -> list[Block]:
        return list(self._histories[env]) or [self._upcoming[env]]

    def _paint(self, blocks: list[Block]) -> np.ndarray:
        from .painter import Painter  # `ansi` does without matplotlib

        self._painter = self._painter or Painter(self._scenario, self._bounds, blocks[-1])
        return self._painter.paint(blocks)

    def _show_if_human(self) -> None:
        if self._mode == "human":
            from .window import Window

            self._window = self._window or Window()
            if self._window.is_open():
                self._window.show(self._paint(self._blocks(0)), self._metadata["render_fps"])
