"""Follows a game, and shows it in one of the render modes."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ..settings.keys import ScenarioKeys
from .frames import RECENT_BLOCKS, Block, text_frame

# A block's number, a game's (envs, blocks, ...) arrays, and the block's row in them.
Moment = tuple[int, dict[str, np.ndarray], int]


class Viewer:
    """A step only notes what happened, since Stable-Baselines3 sets a mode and may never draw."""

    def __init__(
        self,
        scenario: ScenarioKeys,
        mode: str,
        metadata: dict[str, Any],
        sketch: Callable[[np.ndarray], dict[str, Any]],
    ) -> None:
        self._scenario, self._mode, self._metadata, self._sketch = scenario, mode, metadata, sketch
        # Each recent block, its info, and the episode's total throughput up to it.
        self._played: deque[tuple[Moment, dict[str, Any], Any]] = deque(maxlen=RECENT_BLOCKS)
        self._envs = 0
        self._painter: Any = None
        self._window: Any = None

    def start(self, upcoming: Moment, bounds: np.ndarray | None) -> None:
        self._bounds, self._upcoming, self._total = bounds, upcoming, 0.0
        self._envs = len(upcoming[1]["observation"])
        self._played.clear()
        if self._mode == "human":
            self._show()

    def record(self, upcoming: Moment, info: dict[str, Any]) -> None:
        self._total = self._total + info.get("throughput", 0.0)
        self._played.append((self._upcoming, info.copy(), self._total))
        self._upcoming = upcoming
        if self._mode == "human":
            self._show()

    def render(self) -> tuple[Any, ...]:
        """One frame for each env. In `human` mode the window is already up to date."""
        if not self._envs:
            raise ResetNeeded("There is nothing to draw yet. Call reset() first.")
        draw = {"ansi": text_frame, "rgb_array": self._paint, "human": lambda _: None}[self._mode]
        return tuple(draw(self._blocks(env)) for env in range(self._envs))

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._painter = self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_painter": None, "_window": None}

    def _blocks(self, env: int) -> list[Block]:
        blocks = []
        for moment, info, total in self._played:
            shown = {key: info[key] for key in Block._field_defaults.keys() & info.keys()}
            played: dict[str, Any] = {"ris_on": True}
            for key, values in (shown | {"mean_throughput": total / moment[0]}).items():
                own = np.reshape(values, (self._envs, -1))[env]
                played[key] = own.tolist() if key == "user_rates" else own.item()
            blocks.append(self._block(moment, env)._replace(**played))
        return blocks or [self._block(self._upcoming, env)]

    def _block(self, moment: Moment, env: int) -> Block:
        number, arrays, row = moment
        own = {name: values[env, row] for name, values in arrays.items()}
        return Block(
            number=number,
            position=own["position"].reshape(-1, 3) if "position" in own else None,
            los=own["los"].reshape(-1).tolist() if "los" in own else None,
            **self._sketch(own["observation"]),
        )

    def _paint(self, blocks: list[Block]) -> np.ndarray:
        from .painter import Painter  # `ansi` does without matplotlib

        self._painter = self._painter or Painter(self._scenario, self._bounds, blocks[-1])
        return self._painter.paint(blocks)

    def _show(self) -> None:
        from .window import Window

        self._window = self._window or Window()
        if self._window.is_open():
            self._window.show(self._paint(self._blocks(0)), self._metadata["render_fps"])
