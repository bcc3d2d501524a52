"""BDRIS-Track-v0: its spec and its rules."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from ..physics.one_user.beam_training import Phase1, Sweep, throughput
from ..physics.one_user.tracking import blank_memory, track
from ..worlds.idle import Idle
from ..worlds.scenarios import Scenario, ScenarioSource, load_without_memory
from .base import check_keywords
from .game import Arrays
from .layout import size_of, track_layout
from .pilots import PilotGame, floored_db, log_box, log_ratio
from .single import SingleEnv
from .vector import NativeVectorEnv


class BDRISTrackEnv(SingleEnv):
    """Decide, in each coherence block, how many pilots to spend on steering a BD-RIS.

    The world, scenarios and seeds are those of `BDRISSwitchEnv`, and Phase 1 has run when the agent
    is asked. Here the panel keeps its codeword, and the UE keeps a fading record of the pilots it
    has heard. It fits one beam to them: the tracked beam. All its feedback is codeword indices:
    where to centre the probes, and which probed codeword to hold. It never sees a codeword that it
    has not paid for.

    ## Observation

    A float32 `Box(-10, 20, (L + 16,))`, clipped to those bounds. Powers are ratios to the noise.

    | Index          | Name           | Value                                                     |
    |----------------|----------------|-----------------------------------------------------------|
    | 0 … L + 2      |                | Phase 1, under the names that it has in `BDRISSwitchEnv`  |
    | L + 3          | `tracked_snr`  | log10(1 + SNR of the tracked beam, fitted over time)      |
    | L + 4          | `significance` | log10(1 + that SNR in units of its error)                 |
    | L + 5          | `held_pilot`   | log10(1 + power of the held codeword's last pilot)        |
    | L + 6          | `probe_age`    | log10(1 + blocks since any codeword was probed)           |
    | L + 7          | `search_age`   | log10(1 + blocks since the last search)                   |
    | L + 8 … L + 15 | `last_action`  | the last action, one-hot                                  |

    An episode starts with the broadside codeword held, a blank record and OFF as the last action.

    ## Action

    `Discrete(8)`, named by `TrackAction`. Pilots are on top of Phase 1's L. Counts are for the
    default panel, and are lower at the rim of the codebook.

    | Action            | Probes                                  | Pilots   | Data goes by |
    |-------------------|-----------------------------------------|----------|--------------|
    | 0 `OFF`           | nothing                                 | 0        | direct link  |
    | 1 `HOLD`          | the held codeword                       | 1        | panel        |
    | 2 `REFINE`        | the 9 nearest to the tracked beam       | 9        | panel        |
    | 3 `WIDEN`         | the 25 nearest                          | 25       | panel        |
    | 4 `SEARCH`        | a coarse sweep, then 9 around its best  | about 36 | panel        |
    | 5 `REFINE_OR_OFF` | as 2                                    | 9        | the better   |
    | 6 `WIDEN_OR_OFF`  | as 3                                    | 25       | the better   |
    | 7 `SEARCH_OR_OFF` | as 4                                    | about 36 | the better   |

    "The better" is the link that the UE's pilots say is stronger. Successive sweeps interleave.

    ## Reward

    (1 − pilots/Tc)·log2(1 + SNR) in bit/s/Hz, less `on_cost` if the data goes by the panel and
    `switch_cost` if it went the other way in the last block.

    ## Episode end and info

    As in `BDRISSwitchEnv`. `throughput_on` is what the held codeword gives after this block's
    pilots, and `throughput_off` is what action 0 gives.

    ## Arguments

    `scenario` and its keys, `render_mode` and `part`, as in `BDRISSwitchEnv`. `ris_codebook` is
    `steered` unless the scenario sets it.
    """

    def __init__(
        self,
        scenario: ScenarioSource = None,
        *,
        render_mode: str | None = None,
        part: str = "train",
        **changes: Any,
    ) -> None:
        check_keywords(BDRISTrackEnv.__init__, changes)
        game = TrackGame(track_scenario(scenario, **changes), part, None, 1)
        self.normalized_pfa = game.radio.normalized_pfa
        super().__init__(game, render_mode)


class BDRISTrackVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BDRISTrackEnv`. `NativeVectorEnv` explains the other keywords."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        *,
        render_mode: str | None = None,
        part: str = "train",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int = 1,
        **changes: Any,
    ) -> None:
        check_keywords(BDRISTrackVectorEnv.__init__, changes)
        game = TrackGame(track_scenario(scenario, **changes), part, num_envs, threads)
        self.normalized_pfa = game.radio.normalized_pfa
        super().__init__(game, render_mode, autoreset_mode, max_episode_steps)


def track_scenario(scenario: ScenarioSource, /, **changes: Any) -> Scenario:
    """`load_scenario`, with the steered codebook unless one is chosen."""
    loaded = load_without_memory(scenario, changes)
    chosen = "ris_codebook" in loaded.model_fields_set
    return loaded if chosen else loaded.replace(ris_codebook="steered")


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


class TrackGame(PilotGame):
    plain: ClassVar = dict.fromkeys(("throughput", "throughput_on", "snr_db"), float)

    id = "BDRIS-Track-v0"

    def __init__(self, scenario: Scenario, part: str, num_envs: int | None, threads: int) -> None:
        super().__init__(scenario, part, num_envs, threads)
        size = self.radio.codebook.size
        self.action_space = spaces.Discrete(len(TrackAction))
        self.layout = track_layout(scenario.num_antennas)
        self.observation_space = log_box(size_of(self.layout))
        memory = 16 * size // max(_CHUNK_VALUES // self.width, 1)  # the UE's, shared among a chunk
        self.plan_chunks(self.width, self.phase_1_bytes + 12 * size + 24 + memory, _CHUNK_VALUES)
        self._beams = self.radio.codebook.beam_map()
        # The DFT beams are a basis, so Phase 1's pilots combine into the pilot that w0 would give.
        self._w0_in_beams = np.fft.ifft(self.radio.bs_beam, norm="ortho")

    def idle_keys(self) -> Idle:
        unused = "nothing in BDRIS-Track-v0, whose UE has a memory of its own. Leave it out."
        return super().idle_keys() | {("ue_memory",): unused}

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        super().reset(generators, options)
        size = self.radio.codebook.size
        self._memory = blank_memory(len(generators), size, held=size // 2)
        self._last_action: Any = self.envs * 0

    def prepare(self, direct: Phase1, sweep: Sweep) -> Arrays:
        return {
            "pilots": sweep.pilots(),
            "w0_pilot": np.einsum("tl,l->t", direct.pilots, self._w0_in_beams),
            "peak": direct.peak,
            # The truth, which sets the reward and never reaches the UE's memory.
            "amplitude": sweep.amplitudes(),
            "snr_off": direct.snr,
        }

    def observe(self) -> np.ndarray:
        remembered = log_ratio(1 + self._memory.summary[self.envs])
        return np.concatenate([super().observe(), remembered, _ONE_HOT[self._last_action]], axis=-1)

    def play(self, action: Any) -> tuple[Any, dict[str, Any]]:
        read, envs, row, chunk = self.read, self.envs, self.row, self.chunk
        plans = _PLANS[action].reshape(-1, 2)
        sent, expected = track(
            plans, chunk["pilots"], chunk["w0_pilot"], row, self._beams, self._memory
        )
        self._last_action = action
        pilots = self.radio.off_pilots + read(sent, envs)
        beats_direct = read(expected, envs) > read(chunk["peak"], (envs, row)) - 1
        on = read(_ALWAYS_ON, action) | (read(_ON_IF_BETTER, action) & beats_direct)
        held = read(self._memory.held, envs)
        amplitude = read(chunk["amplitude"], (envs, row, held))
        snr_on = (np.float64(1) * amplitude) ** 2  # powers are in double precision
        snr = self.pick(on, snr_on, read(chunk["snr_off"], (envs, row)))
        rate_on = throughput(self.scenario, snr_on, pilots)
        rate = throughput(self.scenario, snr, pilots)
        return self.outcome(on, rate, rate_on, pilots, floored_db(snr))
