"""Makes a policy of BDRIS-Beam-v0 from a function that designs Θ for one block's channels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bdris_gym import InputError, Scenario
from bdris_gym.envs import beam_layout, observed_links, size_of
from bdris_gym.errors import name_of
from bdris_gym.physics import action_for

from ..envs.beam.site_model import BEAM
from ..play.rule import Rule, State
from .foreign import takes

Design = Callable[[np.ndarray, np.ndarray, np.ndarray, Scenario], Any]


def panel_policy(design: Design) -> "PanelPolicy":
    """A policy of BDRIS-Beam-v0, for any size, from `design(h, H1, h2, scenario)`.

    The function gets one block's observed links as complex amplitude gains, as a channel file holds
    them: `h` is (U, N_T), `H1` is (M, N_T) and `h2` is (U, M). The users then hear
    `h2.conj() @ Θ @ H1 + h.conj()`, at the SNR `scenario.tx_power_w / 10**(scenario.noise_dbw/10)`.

    It returns Θ as an (M, M) matrix, as its (G, G_M, G_M) blocks, or as its (M,) diagonal. In
    hybrid mode that is the matrix between the 2M ports. A Θ that the panel cannot realise is
    refused. The panel's faults, such as `phase_bits`, act on Θ as they do on any action.

    With `precoder=action` it returns the pair (Θ, W). The precoder W is (N_T, U), with a column for
    each user's stream, and the env scales it to the BS's full power.

    `evaluate` and `sweep` tell the policy its scenario. In a loop of your own, play
    `panel_policy(design).for_scenario(env.unwrapped.scenario)`.
    """
    if not takes(design, 4):
        raise InputError(
            f"panel_policy needs a function design(h, H1, h2, scenario), and {name_of(design)} is "
            "not one. Give it those four arguments."
        )
    return PanelPolicy(design)


@dataclass(frozen=True)
class PanelPolicy(Rule):
    design: Design
    scenario: Scenario | None = None

    env = BEAM

    def knows_site(self) -> bool:
        return False

    def for_scenario(self, scenario: Scenario) -> "PanelPolicy":
        return replace(self, scenario=scenario)

    def for_one(self, observation: np.ndarray) -> np.ndarray:
        return np.asarray(self.act(observation[None], None)[0][0])

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        if not (scenario := self.scenario) or observations.shape[1] != size_of(
            beam_layout(scenario)
        ):
            raise InputError(
                "This panel_policy does not know the scenario of these observations. Play "
                "policy.for_scenario(env.unwrapped.scenario), in BDRIS-Beam-v0."
            )
        links, amplitude = observed_links(observations, scenario), scenario.pilot_amplitude
        name, blocks = name_of(self.design), (links.h / amplitude, links.H1 / amplitude, links.h2)
        actions = [
            action_for(self.design(*block, scenario), scenario, name)
            for block in zip(*blocks, strict=True)
        ]
        return np.array(actions, np.float32), None
