"""BDRIS-Switch-v0: its spec and its rules."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from ..errors import unknown
from ..physics.one_user.beam_training import Phase1, Sweep, throughput
from ..worlds.scenarios import Scenario, ScenarioSource, load_scenario
from .base import check_keywords
from .game import Arrays
from .pilots import MARGIN, PilotGame, floored_db, log_box
from .single import SingleEnv
from .vector import NativeVectorEnv


class BDRISSwitchEnv(SingleEnv):
    """Switch a BD-RIS ON or OFF, once in each coherence block.

    When the agent is asked, the BS has swept its L beams with the panel OFF (Phase 1). OFF sends
    data on the strongest of them. ON first spends C more pilots on the panel's codebook (Phase 2),
    then sends through the strongest codeword. Without a `switch_cost` no action changes a later
    block, so this is a contextual bandit: train with γ = 0.

    ## Observation

    A float32 `Box(-10, 20, (L + 3,))`, clipped to those bounds. The UE can measure all of it.

    | Index     | Value                                            |
    |-----------|--------------------------------------------------|
    | 0 … L − 1 | log10(pilot power / noise power), for each beam  |
    | L         | log10(variance estimate / noise power)           |
    | L + 1     | log10(peak pilot power / noise power)            |
    | L + 2     | log10(peak pilot power / the paper's threshold T) |

    With a `switch_cost`, index L + 3 is added: 1 if the last block was ON. An episode starts OFF.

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
    last two are absent if a channel file lacks them.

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
        self.observation_space = log_box(scenario.num_antennas + 3 + (scenario.switch_cost > 0))
        self._pilots = np.array([self.radio.off_pilots, self.radio.on_pilots])
        self.plan_chunks(self.width, self.phase_1_bytes + 24)

    def prepare(self, direct: Phase1, sweep: Sweep) -> Arrays:
        snr = sweep.chosen_snr()
        return {
            "throughput_on": throughput(self.scenario, snr, self.radio.on_pilots),
            "snr_db": floored_db(np.array([direct.snr, snr])).T,
        }

    def observe(self) -> np.ndarray:
        seen = self.chunk["observation"][self.every, self.row]
        if not self.scenario.switch_cost:
            return seen.copy()
        return np.append(seen, np.asarray(self.was_on, np.float32)[..., None], axis=-1)

    def play(self, action: Any) -> tuple[Any, dict[str, Any]]:
        read, envs, row, chunk = self.read, self.envs, self.row, self.chunk
        if self._thresholds is None:
            threshold = read(np.asarray(action, np.float32), ())
        else:
            threshold = read(self._thresholds, action)
        on = read(chunk["observation"], (envs, row, MARGIN)) <= threshold
        state = 1 * on
        rate_on = read(chunk["throughput_on"], (envs, row))
        rate = self.pick(on, rate_on, read(chunk["throughput_off"], (envs, row)))
        snr_db = read(chunk["snr_db"], (envs, row, state))
        return self.outcome(on, rate, rate_on, read(self._pilots, state), snr_db)
