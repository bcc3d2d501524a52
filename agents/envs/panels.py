"""The baselines of BDRIS-Beam-v0. They work from the observation alone, as an agent does."""

import functools
from dataclasses import dataclass

import numpy as np

from bdris_gym import Scenario
from bdris_gym.physics import MAX_ROUNDS, closed_form, make_reward, optimise, optimise_diagonal

from ..playing import Rule
from .survey import Survey, survey


class RandomPanel(Rule):
    """A uniform draw from the action space. Each new one gives the same sequence."""

    def __init__(self, scenario: Scenario) -> None:
        self._size = make_reward(scenario).wiring.size
        self._rng = np.random.default_rng(0)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return 2 * self._rng.random((len(observations), self._size), np.float32) - 1


@dataclass(frozen=True)
class DesignedPanel(Rule):
    """The closed form and, if it `climbs`, the local optimum of the reward that lies above it.

    It knows the panel's data sheet, and what a survey of the site shows. `rounds` limits a climb.
    """

    scenario: Scenario
    climbs: bool
    diagonal: bool = False
    rounds: int = MAX_ROUNDS

    @functools.cached_property
    def _survey(self) -> Survey:
        return survey(self.scenario)

    def act(self, observations: np.ndarray) -> np.ndarray:
        reward, links = make_reward(self.scenario), self._survey.links(observations)
        if self.climbs:
            actions = (optimise_diagonal if self.diagonal else optimise)(reward, links, self.rounds)
        else:
            actions = closed_form(reward, links)
        return actions.astype(np.float32).clip(-1, 1)
