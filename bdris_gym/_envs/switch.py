"""BDRIS-Switch-v0."""

from typing import Any

from gymnasium.vector import AutoresetMode

from .._errors import whole_number
from .._settings.sources import ScenarioSource, load_scenario
from .game import MAX_ENVS
from .shell import check_keywords
from .single import SingleEnv
from .switch_game import SwitchGame
from .vector import NativeVectorEnv


class BDRISSwitchEnv(SingleEnv):
    """Switch a BD-RIS ON or OFF, once in each coherence block.

    When the agent is asked, the BS has swept its L beams with the panel OFF (Phase 1). OFF sends
    data on the strongest of them. ON first spends C more pilots on the panel's codebook (Phase 2),
    then sends through the strongest codeword. No action changes a later block, so this is a
    contextual bandit: train with γ = 0.

    ## Observation

    A float32 `Box(-10, 20, (L + 3,))`, clipped to those bounds. The UE can measure all of it.

    | Index     | Value                                            |
    |-----------|--------------------------------------------------|
    | 0 … L − 1 | log10(pilot power / noise power), for each beam  |
    | L         | log10(variance estimate / noise power)           |
    | L + 1     | log10(peak pilot power / noise power)            |
    | L + 2     | log10(peak pilot power / the paper's threshold T) |

    ## Action

    The threshold test switches ON unless the peak power exceeds the scaled T.

    | `action_mode` | Space              | Meaning                                                |
    |---------------|--------------------|--------------------------------------------------------|
    | `combined`    | `Discrete(7)`      | 0 OFF, 1 ON, 2 to 6 test with T × 1/2, 1/√2, 1, √2, 2  |
    | `switch`      | `Discrete(2)`      | 0 OFF, 1 ON                                            |
    | `threshold`   | `Box(-1, 1, (1,))` | test with T × 10^a                                     |

    The paper's policy is action 4 in `combined` mode and a = 0 in `threshold` mode.

    ## Reward

    (1 − pilots/Tc)·log2(1 + SNR) in bit/s/Hz, less `on_cost` if ON.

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
    - `part`: the share of a channel file to play: `train`, `validation`, `test` or `all`.

    On a channel file, `reset(options={"first_block": n})` starts the episode at block n.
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
        game = SwitchGame(load_scenario(scenario, **changes), part, None, action_mode)
        self.action_mode = game.action_mode
        super().__init__(game, render_mode)


class BDRISSwitchVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BDRISSwitchEnv`.

    `autoreset_mode` is NextStep or SameStep. `max_episode_steps` is as in `gym.make`.
    """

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
        **changes: Any,
    ) -> None:
        check_keywords(BDRISSwitchVectorEnv.__init__, changes)
        num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        game = SwitchGame(load_scenario(scenario, **changes), part, num_envs, action_mode)
        self.action_mode = game.action_mode
        super().__init__(game, render_mode, autoreset_mode, max_episode_steps)
