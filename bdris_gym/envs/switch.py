"""BDRIS-Switch-v0: its spec and its rules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from ..errors import unknown
from ..physics.one_user.beam_training import Phase1, Sweep, throughput
from ..physics.one_user.memory import BeamMemory, PanelMemory
from ..worlds.scenarios import Scenario, ScenarioSource, load_scenario
from .base import check_keywords
from .game import Arrays
from .layout import size_of, switch_layout
from .pilots import LOG_RANGE, PilotGame, floored_db, log_box, log_ratio
from .single import SingleEnv
from .vector import NativeVectorEnv


class BDRISSwitchEnv(SingleEnv):
    """Switch a BD-RIS ON or OFF, once in each coherence block.

    When the agent is asked, the BS has swept its L beams with the panel OFF (Phase 1). OFF sends
    data on the strongest of them. ON first spends C more pilots on the panel's codebook (Phase 2),
    then sends through the strongest codeword. Without a `switch_cost` or `ue_memory` no action
    changes a later block, so this is a contextual bandit: train with γ = 0.

    ## Observation

    A float32 `Box(-10, 20, (L + 3,))`, clipped to those bounds. The UE can measure all of it.

    | Index     | Name       | Value                                             |
    |-----------|------------|---------------------------------------------------|
    | 0 … L − 1 | `pilots`   | log10(pilot power / noise power), for each beam   |
    | L         | `variance` | log10(variance estimate / noise power)            |
    | L + 1     | `peak`     | log10(peak pilot power / noise power)             |
    | L + 2     | `margin`   | log10(peak pilot power / the paper's threshold T) |

    A `switch_cost` adds the first row of the next table, and `ue_memory` adds all of it, for
    2L + 8 values. The memory holds only noisy pilots that were paid for. Powers are ratios to the
    noise, and `observation_layout` gives the place of each name.

    | Index          | Name              | Value                                                   |
    |----------------|-------------------|---------------------------------------------------------|
    | L + 3          | `was_on`          | 1 if the last block was ON. An episode starts OFF.      |
    | L + 4 … 2L + 3 | `smoothed_pilots` | log10 of each beam's power, smoothed by a factor of 0.9 |
    | 2L + 4         | `smoothed_peak`   | the largest of those                                    |
    | 2L + 5         | `agreement`       | that of the beam now strongest, less the largest        |
    | 2L + 6         | `panel_peak`      | log10(1 + smoothed best pilot of Phase 2); 0 until ON   |
    | 2L + 7         | `panel_age`       | log10(1 + blocks OFF since the last block ON)           |

    ## Action

    The threshold test switches ON unless the peak power exceeds the scaled T.

    | `action_mode` | Space              | Meaning                                                |
    |---------------|--------------------|--------------------------------------------------------|
    | `combined`    | `Discrete(7)`      | 0 OFF, 1 ON, 2 to 6 test with T × 1/2, 1/√2, 1, √2, 2  |
    | `switch`      | `Discrete(2)`      | 0 OFF, 1 ON                                            |
    | `threshold`   | `Box(-1, 1, (1,))` | test with T × 10^a                                     |

    The paper's policy is action 4 in `combined` mode and a = 0 in `threshold` mode.

    ## Reward

    (1 − pilots/Tc)·log2(1 + SNR) in bit/s/Hz, less `on_cost` if ON and `switch_cost` if the state
    has changed.

    ## Episode end

    `truncated` after `episode_blocks` steps; never `terminated`. A seed fixes the channels and the
    noise, whatever the actions.

    ## Info

    Ground truth about the block just played, for reports and not for agents: `ris_on`,
    `throughput`, `throughput_off`, `throughput_on`, `pilots`, `snr_db`, `los` and `position`. The
    last two are absent if a channel file lacks them. With `ue_memory` there is also `peak_on`, the
    power over the noise of the best pilot that Phase 2 gave, or would have given.

    ## Arguments

    - `scenario`: a name, a YAML path, a mapping or a `Scenario`. Any of its keys is also a keyword.
    - `action_mode`: as above.
    - `render_mode`: `rgb_array`, `human` or `ansi`.
    - `part`: the share of a channel file or trace to play: `train`, `validation`, `test` or `all`.

    ## Options of `reset`

    - `first_block`: the block of a channel file at which the episode starts.
    - `keep`: if true, a `reset` with the same seed that follows need not simulate it again.
    """

    def __init__(
        self,
        scenario: ScenarioSource = None,
        *,
        action_mode: str = "combined",
        render_mode: str | None = None,
        part: str = "train",
        **changes: Any,
    ) -> None:
        check_keywords(BDRISSwitchEnv.__init__, changes)
        game = SwitchGame(load_scenario(scenario, **changes), part, None, 1, action_mode)
        self.action_mode, self.normalized_pfa = game.action_mode, game.radio.normalized_pfa
        super().__init__(game, render_mode)


class BDRISSwitchVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BDRISSwitchEnv`. `NativeVectorEnv` explains the other keywords."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        *,
        action_mode: str = "combined",
        render_mode: str | None = None,
        part: str = "train",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int = 1,
        **changes: Any,
    ) -> None:
        check_keywords(BDRISSwitchVectorEnv.__init__, changes)
        game = SwitchGame(load_scenario(scenario, **changes), part, num_envs, threads, action_mode)
        self.action_mode, self.normalized_pfa = game.action_mode, game.radio.normalized_pfa
        super().__init__(game, render_mode, autoreset_mode, max_episode_steps)


# Every action is a threshold for log10(peak / T): the panel goes ON unless the peak is above it.
_THRESHOLDS = {
    "combined": np.array([-np.inf, np.inf, *np.log10(2 ** np.array([-1, -0.5, 0, 0.5, 1]))]),
    "switch": np.array([-np.inf, np.inf]),
    "threshold": None,  # the action is the threshold
}


def check_action_mode(name: object) -> str:
    mode = str(name).strip().lower()
    if mode not in _THRESHOLDS:
        raise unknown("action_mode", name, _THRESHOLDS)
    return mode


def switch_actions(action_mode: str) -> spaces.Space[Any]:
    thresholds = _THRESHOLDS[action_mode]
    return (
        spaces.Box(-1, 1, (1,), np.float32)
        if thresholds is None
        else spaces.Discrete(len(thresholds))
    )


def with_memory(
    phase_1: np.ndarray, was_on: Any, beams: BeamMemory, panel: PanelMemory
) -> np.ndarray:
    """The observations under `ue_memory`, once `beams` has heard those of Phase 1."""
    layout = switch_layout(phase_1.shape[-1] - 3, ue_memory=True)
    seen = np.empty((*phase_1.shape[:-1], size_of(layout)), np.float32)
    seen[..., : layout["was_on"]], seen[..., layout["was_on"]] = phase_1, was_on
    pilots = phase_1[..., layout["pilots"]]
    beams.hear(10 ** pilots.astype(float))
    seen[..., layout["smoothed_pilots"]] = smoothed = log_ratio(beams.powers)
    seen[..., layout["smoothed_peak"]] = largest = smoothed.max(axis=-1)
    chosen = np.take_along_axis(smoothed, pilots.argmax(axis=-1, keepdims=True), axis=-1)
    seen[..., layout["agreement"]] = np.maximum(chosen[..., 0] - largest, LOG_RANGE[0])
    seen[..., layout["panel_peak"]] = log_ratio(1 + panel.power)
    seen[..., layout["panel_age"]] = np.log10(1 + panel.blocks_off)
    return seen


class SwitchGame(PilotGame):
    id = "BDRIS-Switch-v0"

    def __init__(
        self, scenario: Scenario, part: str, num_envs: int | None, threads: int, action_mode: str
    ) -> None:
        self.action_mode = check_action_mode(action_mode)
        super().__init__(scenario, part, num_envs, threads)
        thresholds = _THRESHOLDS[self.action_mode]
        # In single precision, as the observation is.
        self._thresholds = None if thresholds is None else thresholds.astype(np.float32)
        self.action_space = switch_actions(self.action_mode)
        self.layout = switch_layout(
            scenario.num_antennas, scenario.switch_cost > 0, scenario.ue_memory
        )
        self.observation_space = log_box(size_of(self.layout))
        self._margin, self._remembers = self.layout["margin"], scenario.ue_memory
        self._pilots = np.array([self.radio.off_pilots, self.radio.on_pilots])
        self.plan_chunks(self.width, self.phase_1_bytes + 24 + 8 * scenario.ue_memory)

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        super().reset(generators, options)
        if self._remembers:
            self._beam_memory, self._panel_memory = BeamMemory(), PanelMemory(np.shape(self.envs))

    def prepare(self, direct: Phase1, sweep: Sweep) -> Arrays:
        peak, snr = sweep.strongest()
        return {
            "throughput_on": throughput(self.scenario, snr, self.radio.on_pilots),
            "snr_db": floored_db(np.array([direct.snr, snr])).T,
        } | ({"peak_on": peak} if self._remembers else {})

    def observe(self) -> np.ndarray:
        """It is called once in each block, which is when the UE's memory hears Phase 1."""
        seen = self.chunk["observation"][self.every, self.row]
        if self._remembers:
            return with_memory(seen, self.was_on, self._beam_memory, self._panel_memory)
        if not self.scenario.switch_cost:
            return seen.copy()
        return np.append(seen, np.asarray(self.was_on, np.float32)[..., None], axis=-1)

    def play(self, action: Any) -> tuple[Any, dict[str, Any]]:
        read, envs, row, chunk = self.read, self.envs, self.row, self.chunk
        if self._thresholds is None:
            threshold = read(np.asarray(action, np.float32), ())
        else:
            threshold = read(self._thresholds, action)
        on = read(chunk["observation"], (envs, row, self._margin)) <= threshold
        state = 1 * on
        rate_on = read(chunk["throughput_on"], (envs, row))
        rate = self.pick(on, rate_on, read(chunk["throughput_off"], (envs, row)))
        snr_db = read(chunk["snr_db"], (envs, row, state))
        reward, info = self.outcome(on, rate, rate_on, read(self._pilots, state), snr_db)
        if self._remembers:
            info["peak_on"] = read(chunk["peak_on"], (envs, row))
            self._panel_memory.hear(on, info["peak_on"])
            self.was_on = 1 * on
        return reward, info
