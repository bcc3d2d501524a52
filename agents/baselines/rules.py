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
    sees_state: bool = False  # the observation ends with the last state, as with a switch_cost

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions(self.action_mode)

    def act(self, observations: np.ndarray) -> np.ndarray:
        if self.action_mode == "threshold":
            return np.zeros((len(observations), 1), np.float32)
        if self.action_mode == "switch":
            return (observations[:, MARGIN - self.sees_state] <= 0).astype(int)
        return np.full(len(observations), 4)


@dataclass(frozen=True)
class PowerThreshold(Rule):
    """ON if log10(peak / noise) is at most `threshold`. ±∞ gives always ON or OFF.

    `threshold` mode cannot name a state, so there the rule asks for the extreme scale.
    """

    action_mode: str
    threshold: float
    sees_state: bool = False

    @property
    def bar(self) -> float:
        """The name of `threshold` in release 0.1.0."""
        return self.threshold

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions("threshold" if self.action_mode == "threshold" else "switch")

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._ask_for(observations[:, PEAK - self.sees_state] <= self.threshold)

    def _ask_for(self, on: np.ndarray) -> np.ndarray:
        if self.action_mode == "threshold":
            return np.where(on, 1, -1).astype(np.float32)[:, None]
        return on.astype(int)


@dataclass(frozen=True)
class Hysteresis(PowerThreshold):
    """ON once the smoothed peak power is `margin` under `threshold`, and OFF once as far above.

    It remembers, so hand `predict` back the state that it returns.
    """

    margin: float = 0.0
    smoothing: float = 0.0  # the share of the smoothed log10(peak / noise) that a block keeps

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        seen = np.atleast_2d(observation)
        peak = seen[:, PEAK - self.sees_state]
        level, on = (peak, False) if state is None else state
        if episode_start is not None:
            level, on = np.where(episode_start, peak, level), on & ~np.asarray(episode_start, bool)
        level, on = self.follow(level, seen[:, -1] > 0 if self.sees_state else on, peak)
        actions = self._ask_for(on)
        return (actions if np.ndim(observation) > 1 else np.asarray(actions[0])), (level, on)

    def follow(self, level: Any, on: Any, peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed level and the state, one block on."""
        level = self.smoothing * level + (1 - self.smoothing) * peak
        return level, level <= self.threshold + np.where(on, self.margin, -self.margin)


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
