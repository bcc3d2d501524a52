"""The rules of BDRIS-Track-v0."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium import spaces

from .._physics.channels import Channels
from .._physics.draws import Streams
from .._physics.fourier import dft
from .._physics.tracking import blank_memory, track
from .._physics.training import Phase1, throughput
from .._settings.scenario import Scenario
from .._worlds.world import chunk_blocks
from .game import Game, Outcome, decibels, log_box, log_ratio
from .layout import TRACK_EXTRAS


class TrackAction(IntEnum):
    """The actions of BDRIS-Track-v0. `BDRISTrackEnv` says what each does."""

    OFF = 0
    HOLD = 1
    REFINE = 2
    WIDEN = 3
    SEARCH = 4
    REFINE_OR_OFF = 5
    WIDEN_OR_OFF = 6
    SEARCH_OR_OFF = 7


# For each action: whether to sweep first, and how many of the nearest codewords to probe.
_PLANS = np.array([(0, 0), (0, 1), (0, 9), (0, 25), (1, 9), (0, 9), (0, 25), (1, 9)])
_ON_IF_BETTER = np.array([action.name.endswith("_OR_OFF") for action in TrackAction])
_ALWAYS_ON = (_PLANS[:, 1] > 0) & ~_ON_IF_BETTER
_ONE_HOT = np.eye(len(TrackAction), dtype=np.float32)

# Every codeword's pilot is kept until its block is played, so chunks are a quarter of the usual.
_CHUNK_VALUES = 12_700


class TrackGame(Game):
    def __init__(self, scenario: Scenario, part: str, num_envs: int | None) -> None:
        super().__init__(scenario, part, num_envs)
        size = self.radio.codebook.size
        self.action_space = spaces.Discrete(len(TrackAction))
        self.observation_space = log_box(scenario.num_antennas + 3 + TRACK_EXTRAS)
        self.chunk_blocks = chunk_blocks(scenario, size, _CHUNK_VALUES)
        self.limit_memory(bytes_per_block=12 * size + 24 + 16 * size // self.chunk_blocks)
        self._beams = self.radio.codebook.beam_map()
        # The DFT beams are a basis, so Phase 1's pilots combine into the pilot that w0 would give.
        self._w0_in_beams = dft(self.radio.bs_beam.conj()).conj() / math.sqrt(scenario.num_antennas)

    def reset(self, generators: Sequence[np.random.Generator], first_block: Any = None) -> None:
        super().reset(generators, first_block)
        size = self.radio.codebook.size
        self._memory = blank_memory(len(generators), size, held=size // 2)
        self._last_action: Any = self.envs * 0

    def simulate(
        self, channels: Channels, direct: Phase1, streams: Streams
    ) -> dict[str, np.ndarray]:
        sweep = self.radio.phase_2(channels, streams)
        return {
            "pilots": sweep.pilots(),
            "w0_pilot": np.einsum("tl,l->t", direct.pilots, self._w0_in_beams),
            "peak": direct.peak,
            # The truth, which sets the reward and never reaches the UE's memory.
            "amplitude": abs(sweep.signal),
            "snr_off": direct.snr,
        }

    def observe(self) -> np.ndarray:
        remembered = log_ratio(1 + self._memory.summary[self.envs])
        phase_1 = self.chunk["observation"][self.envs, self.row]
        return np.concatenate([phase_1, remembered, _ONE_HOT[self._last_action]], axis=-1)

    def play(self, action: Any) -> Outcome:
        envs, row, chunk = self.envs, self.row, self.chunk
        plans = _PLANS[action].reshape(-1, 2)
        sent, expected = track(
            plans, chunk["pilots"], chunk["w0_pilot"], row, self._beams, self._memory
        )
        self._last_action = action
        pilots = self.radio.off_pilots + sent[envs]
        beats_direct = expected[envs] > chunk["peak"][envs, row] - 1
        on = _ALWAYS_ON[action] | (_ON_IF_BETTER[action] & beats_direct)
        snr_on = np.float64(chunk["amplitude"][envs, row, self._memory.held[envs]]) ** 2
        snr = np.where(on, snr_on, chunk["snr_off"][envs, row])[()]
        scenario = self.scenario
        rate, rate_on = throughput(scenario, snr, pilots), throughput(scenario, snr_on, pilots)
        return Outcome(on, rate, rate_on, pilots, decibels(snr))
