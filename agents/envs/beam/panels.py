"""The baselines of BDRIS-Beam-v0. They work from the observation alone, as an agent does."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bdris_gym import Scenario, physics

from ...play.rule import Rule, State
from .site_model import Method, SiteModel, fit_site_model


class RandomPanel(Rule):
    """A uniform draw of the panel's action, from a generator for each episode."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._reward = scenario, physics.make_reward(scenario)

    def knows_site(self) -> bool:
        return False

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        # The env's own generator has the plain seed.
        return (np.array([np.random.default_rng([seed, 1]) for seed in seeds]),)

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        scenario, reward = self._scenario, self._reward
        actions = 2 * np.array([rng.random(reward.wiring.size, np.float32) for rng in state[0]]) - 1
        if scenario.takes_precoder:
            links = SiteModel(scenario, np.zeros(scenario.num_elements)).read(observations, None)[0]
            actions = reward.completed(links, actions).astype(np.float32)
        return actions, state


@dataclass(frozen=True)
class DesignedPanel(Rule):
    """The closed form or, if it `searches`, the best optimum of the reward that a search finds.

    It knows the panel's data sheet, and a model that was fitted to the site. Where links are noisy,
    its state is what the episode has shown of them so far. `effort` overrides that model's choice.
    """

    scenario: Scenario
    searches: bool
    diagonal: bool = False
    effort: physics.Effort | None = None

    def __post_init__(self) -> None:
        _ = self._site  # now, so that the copy which a worker gets holds it

    def is_memoryless(self) -> bool:
        return self.scenario.csi_error_db is None

    def knows_site(self) -> bool:
        return self.scenario.csi_error_db is not None

    @functools.cached_property
    def _site(self) -> SiteModel:
        return fit_site_model(self.scenario)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        return self._site.start()

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        rows: Any = slice(None)
        if state is None and self.scenario.channels:  # one snapshot shows again and again
            observations, rows = np.unique(observations, axis=0, return_inverse=True)
            rows = rows.ravel()
        links, state = self._site.read(observations, state)
        method = self._site.methods[self.diagonal]
        if self.effort:
            method = Method(self.diagonal, self.effort)
        reward = physics.make_reward(self.scenario)
        actions = self._site.actions(reward, links, method if self.searches else None)
        return actions.astype(np.float32).clip(-1, 1)[rows], state
