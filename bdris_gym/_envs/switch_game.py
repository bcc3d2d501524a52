"""The rules of BDRIS-Switch-v0."""

from typing import Any

import numpy as np
from gymnasium import spaces

from .._errors import unknown
from .._physics.channels import Channels
from .._physics.draws import Streams
from .._physics.training import Phase1, throughput
from .._settings.scenario import Scenario
from .._worlds.world import chunk_blocks
from .game import Game, Outcome, decibels
from .layout import MARGIN

# Every action is a bar for log10(peak / T): the panel goes ON unless the peak is above it.
_BARS = {
    "combined": np.array([-np.inf, np.inf, *np.log10(2 ** np.array([-1, -0.5, 0, 0.5, 1]))]),
    "switch": np.array([-np.inf, np.inf]),
    "threshold": None,  # the action is the bar
}


def check_action_mode(name: object) -> str:
    mode = str(name).strip().lower()
    if mode not in _BARS:
        raise unknown("action_mode", name, _BARS)
    return mode


def switch_actions(action_mode: str) -> spaces.Space[Any]:
    bars = _BARS[action_mode]
    return spaces.Box(-1, 1, (1,), np.float32) if bars is None else spaces.Discrete(len(bars))


class SwitchGame(Game):
    def __init__(
        self, scenario: Scenario, part: str, num_envs: int | None, action_mode: str
    ) -> None:
        self.action_mode = check_action_mode(action_mode)
        super().__init__(scenario, part, num_envs)
        bars = _BARS[self.action_mode]
        self._bars = None if bars is None else bars.astype(np.float32)  # as the observation is
        self.action_space = switch_actions(self.action_mode)
        self._pilots = np.array([self.radio.off_pilots, self.radio.on_pilots])
        self.chunk_blocks = chunk_blocks(scenario, self.radio.codebook.size)
        self.limit_memory(bytes_per_block=32)

    def simulate(
        self, channels: Channels, direct: Phase1, streams: Streams
    ) -> dict[str, np.ndarray]:
        """Both states' results, as (T, 2) columns OFF and ON."""
        snr = np.column_stack([direct.snr, self.radio.phase_2(channels, streams).chosen_snr()])
        return {"throughput": throughput(self.scenario, snr, self._pilots), "snr_db": decibels(snr)}

    def play(self, action: Any) -> Outcome:
        envs, row, chunk = self.envs, self.row, self.chunk
        bar = np.float32(action) if self._bars is None else self._bars[action]
        on = chunk["observation"][envs, row, MARGIN] <= bar
        state = (1 if on else 0) if type(envs) is int else on.astype(int)
        rates = chunk["throughput"]
        return Outcome(
            on,
            rates[envs, row, state],
            rates[envs, row, 1],
            self._pilots[state],
            chunk["snr_db"][envs, row, state],
        )
