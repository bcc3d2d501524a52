"""The baselines as functions of the observation, with Stable-Baselines3's `predict`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import TrackAction
from bdris_gym.envs import (
    AGE,
    MARGIN,
    PEAK,
    SIGNIFICANCE,
    SINCE_SEARCH,
    phase_1_part,
    switch_actions,
)


class Rule(ABC):
    @abstractmethod
    def act(self, observations: np.ndarray) -> np.ndarray:
        """Actions for (N, size) observations."""

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or the actions for a batch."""
        actions = self.act(np.atleast_2d(observation))
        return (actions if np.ndim(observation) > 1 else np.asarray(actions[0])), state


@dataclass(frozen=True)
class NeymanPearson(Rule):
    """The paper's policy: ON unless the peak pilot power exceeds the threshold T."""

    action_mode: str

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions(self.action_mode)

    def act(self, observations: np.ndarray) -> np.ndarray:
        if self.action_mode == "threshold":
            return np.zeros((len(observations), 1), np.float32)
        if self.action_mode == "switch":
            return (observations[:, MARGIN] <= 0).astype(int)
        return np.full(len(observations), 4)


@dataclass(frozen=True)
class PowerThreshold(Rule):
    """ON if log10(peak / noise) is at most `threshold`. ±∞ gives always ON or OFF.

    `threshold` mode cannot name a state, so there the rule asks for the extreme scale.
    """

    action_mode: str
    threshold: float

    @property
    def bar(self) -> float:
        """The name of `threshold` in release 0.1.0."""
        return self.threshold

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions("threshold" if self.action_mode == "threshold" else "switch")

    def act(self, observations: np.ndarray) -> np.ndarray:
        on = observations[:, PEAK] <= self.threshold
        if self.action_mode == "threshold":
            return np.where(on, 1, -1).astype(np.float32)[:, None]
        return on.astype(int)


@dataclass(frozen=True)
class Tracker(Rule):
    """Spends more pilots the less sure the UE is of its beam. Values are in observation units."""

    search_below: float = 1.1  # significance under which the beam counts as lost
    widen_below: float = 1.6  # … under which to probe 25 codewords and not 9
    hold_above: float = 30.0  # … above which one pilot is enough
    compare_above: float = 0.8  # peak power above which the direct link may take the data
    rest_above: float = 30.0  # … above which to stay OFF and probe nothing
    rest_for: float = 30.0  # age of the beam that ends such a rest
    search_gap: float = 0.0  # time since a search before the next may start

    action_space = spaces.Discrete(len(TrackAction))

    def act(self, observations: np.ndarray) -> np.ndarray:
        sure, peak = observations[:, SIGNIFICANCE], phase_1_part(observations)[:, PEAK]
        lost = (sure < self.search_below) & (observations[:, SINCE_SEARCH] >= self.search_gap)
        probe = np.where(sure < self.widen_below, TrackAction.WIDEN, TrackAction.REFINE)
        probe = np.where(lost, TrackAction.SEARCH, probe)
        compare = peak > self.compare_above
        action = probe + compare * (TrackAction.REFINE_OR_OFF - TrackAction.REFINE)
        action = np.where((sure > self.hold_above) & ~compare, TrackAction.HOLD, action)
        rest = (peak > self.rest_above) & (observations[:, AGE] < self.rest_for)
        return np.where(rest, TrackAction.OFF, action)
