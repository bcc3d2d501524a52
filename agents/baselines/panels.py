"""The baselines of BDRIS-Beam-v0. They work from the observation alone, as an agent does."""

from dataclasses import dataclass

import numpy as np

from bdris_gym import Scenario
from bdris_gym.envs import observed_links
from bdris_gym.physics import Panel, climb, closed_form, effective_channel, user_rates

from .rules import Rule


class RandomPanel(Rule):
    """A uniform draw from the action space. Each new one gives the same sequence."""

    def __init__(self, scenario: Scenario) -> None:
        self._size = 2 * scenario.num_elements * scenario.group_size
        self._rng = np.random.default_rng(0)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return 2 * self._rng.random((len(observations), self._size), np.float32) - 1


@dataclass(frozen=True)
class DesignedPanel(Rule):
    """The closed form and, if it `climbs`, the local optimum of the sum rate that lies above it.

    It knows the panel's data sheet, but not its phase errors.
    """

    scenario: Scenario
    climbs: bool
    diagonal: bool = False

    def act(self, observations: np.ndarray) -> np.ndarray:
        scenario, size = self.scenario, self.scenario.group_size
        links = observed_links(observations, scenario)
        links = links._replace(H1=links.H1 * 10 ** (-scenario.insertion_loss_db / 20))
        blocks = start = closed_form(links, 1 if self.diagonal else size, scenario.reciprocal)
        if self.climbs:
            blocks = climb(links, start, scenario.reciprocal)
        if self.climbs and scenario.diagonal_only:  # coarse phases can undo the climb
            realised = map(Panel(scenario).realise, (start, blocks))
            before, after = (user_rates(effective_channel(links, b)).sum(axis=1) for b in realised)
            blocks[after < before] = start[after < before]
        if self.diagonal:
            blocks = blocks.reshape(len(blocks), -1, size, 1) * np.eye(size)
        return blocks.astype(np.complex64).reshape(len(blocks), -1).view(np.float32).clip(-1, 1)
