"""BDRIS-Track-v0."""

from typing import Any

from gymnasium.vector import AutoresetMode

from .._errors import whole_number
from .._settings.scenario import Scenario
from .._settings.sources import ScenarioSource, load_scenario
from .game import MAX_ENVS
from .shell import check_keywords
from .single import SingleEnv
from .track_game import TrackGame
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

    | Index          | Value                                                         |
    |----------------|---------------------------------------------------------------|
    | 0 … L + 2      | Phase 1, as in `BDRISSwitchEnv`                               |
    | L + 3          | log10(1 + SNR of the tracked beam, fitted over recent blocks) |
    | L + 4          | log10(1 + that SNR in units of its error): how sure the UE is |
    | L + 5          | log10(1 + power of the held codeword's last pilot)            |
    | L + 6          | log10(1 + blocks since any codeword was probed)               |
    | L + 7          | log10(1 + blocks since the last search)                       |
    | L + 8 … L + 15 | the last action, one-hot                                      |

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

    (1 − pilots/Tc)·log2(1 + SNR) in bit/s/Hz, less `on_cost` if the data goes by the panel.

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
        super().__init__(TrackGame(track_scenario(scenario, **changes), part, None), render_mode)


class BDRISTrackVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BDRISTrackEnv`.

    `autoreset_mode` is NextStep or SameStep. `max_episode_steps` is as in `gym.make`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        *,
        render_mode: str | None = None,
        part: str = "train",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **changes: Any,
    ) -> None:
        check_keywords(BDRISTrackVectorEnv.__init__, changes)
        num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        game = TrackGame(track_scenario(scenario, **changes), part, num_envs)
        super().__init__(game, render_mode, autoreset_mode, max_episode_steps)


def track_scenario(scenario: ScenarioSource, /, **changes: Any) -> Scenario:
    """`load_scenario`, with the steered codebook unless one is chosen."""
    loaded = load_scenario(scenario, **changes)
    chosen = "ris_codebook" in loaded.model_fields_set
    return loaded if chosen else loaded.replace(ris_codebook="steered")
