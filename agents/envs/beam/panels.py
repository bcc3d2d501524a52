"""The baselines of BDRIS-Beam-v0. They work from the observation alone, as an agent does."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bdris_gym import Scenario, physics

from ...play.loop import Rule
from .site_model import Method, SiteModel, fit_site_model


class RandomPanel(Rule):
    """A uniform draw from the action space. Each new one gives the same sequence."""

    def __init__(self, scenario: Scenario) -> None:
        self._size = physics.make_reward(scenario).wiring.size
        self._rng = np.random.default_rng(0)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return 2 * self._rng.random((len(observations), self._size), np.float32) - 1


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

    @functools.cached_property
    def _site(self) -> SiteModel:
        return fit_site_model(self.scenario)

    def act(self, observations: np.ndarray) -> np.ndarray:
        # A file of one snapshot shows the same block again and again.
        distinct, rows = np.unique(observations, axis=0, return_inverse=True)
        return self.recall(distinct, None, None)[0][rows.ravel()]

    def recall(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        links, state = self._site.recall(observations, state, starts)
        method = self._site.methods[self.diagonal]
        if self.effort:
            method = Method(self.diagonal, self.effort)
        reward = physics.make_reward(self.scenario)
        actions = (method if self.searches else physics.closed_form)(reward, links)
        return actions.astype(np.float32).clip(-1, 1), state
