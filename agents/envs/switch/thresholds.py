"""The baselines that switch by a threshold, and how thresholds are tuned.

They are tuned for reward, on seeds and on the part of a file that no report uses.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from bdris_gym.envs import Layout, switch_actions, switch_layout

from ...play.cache import tuning
from ...play.rule import State
from ...play.task import Task
from ..tuner import search
from .pilots import PilotRule, pilot_tuner, switch_task


@dataclass(frozen=True, kw_only=True)
class SwitchRule(PilotRule):
    """A rule of BDRIS-Switch-v0, and the kind of observation that it was made for."""

    sees_state: bool = False  # there is a switch_cost
    ue_memory: bool = False

    @property
    def layout(self) -> Layout:
        return switch_layout(self.antennas, self.sees_state, self.ue_memory)


@dataclass(frozen=True)
class NeymanPearson(SwitchRule):
    """The paper's policy: ON unless the peak pilot power exceeds the threshold T."""

    action_mode: str

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions(self.action_mode)

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        if self.action_mode == "threshold":
            return np.zeros((len(observations), 1), np.float32), None
        if self.action_mode == "switch":
            return (observations[:, self.layout_of(observations)["margin"]] <= 0).astype(int), None
        return np.full(len(observations), 4), None


@dataclass(frozen=True)
class StateRule(SwitchRule):
    """A rule that names the state, which `threshold` mode cannot."""

    action_space = switch_actions("switch")


@dataclass(frozen=True)
class PowerThreshold(StateRule):
    """ON if log10(peak / noise) is at most `threshold`. ±∞ gives always ON or OFF."""

    threshold: float

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        peak = observations[:, self.layout_of(observations)["peak"]]
        return (peak <= self.threshold).astype(int), None


@dataclass(frozen=True)
class Hysteresis(StateRule):
    """ON once the smoothed peak power is `margin` under `threshold`, and OFF once as far above."""

    threshold: float
    margin: float = 0.0
    smoothing: float = 0.0  # the share of the smoothed log10(peak / noise) that a block keeps

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        return observations[:, self.layout_of(observations)["peak"]], False

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        at, (level, on) = self.layout_of(observations), state
        was_on = observations[:, at["was_on"]] > 0 if self.sees_state else on
        level, on = self.follow(level, was_on, observations[:, at["peak"]])
        return on.astype(int), (level, on)

    def follow(self, level: Any, on: Any, peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed level and the state, one block on."""
        level = self.smoothing * level + (1 - self.smoothing) * peak
        return level, level <= self.threshold + np.where(on, self.margin, -self.margin)


@tuning
def tune_power_threshold(task: Task) -> tuple[float, float]:
    """The threshold on peak power with the highest mean reward, found exactly, and that reward."""
    _, peaks, off, gain_of_on, _ = both_states(task)
    order = np.argsort(peaks, axis=None)
    # Raising the threshold turns the blocks ON one by one. Two neighbours differ in state from
    # the turn of the first until that of the second, and an episode starts OFF.
    turns = np.argsort(order).reshape(peaks.shape)
    pairs = np.array([turns, np.vstack([np.full_like(turns[0], order.size), turns[:-1]])])
    begin, end = (np.bincount(t.ravel(), minlength=order.size + 1) for t in np.sort(pairs, axis=0))
    steps = gain_of_on.ravel()[order] - task.scenario.switch_cost * (begin - end)[:-1]
    gains = np.r_[0, np.cumsum(steps)]
    thresholds = np.r_[-np.inf, peaks.ravel()[order][:-1], np.inf]
    return float(thresholds[gains.argmax()]), float(off.mean() + gains.max() / order.size)


@tuning
def tune_hysteresis(task: Task) -> Hysteresis:
    """Coordinate search from the best plain threshold, and from a rule that is slow to switch."""
    _, peaks, _, gain_of_on, _ = both_states(task)

    def reward(rule: Hysteresis) -> float:
        level, on = peaks[0], np.zeros((len(peaks) + 1, peaks.shape[1]), bool)
        for block, peak in enumerate(peaks):
            level, on[block + 1] = rule.follow(level, on[block], peak)
        switches = np.count_nonzero(on[1:] != on[:-1])
        return float(np.sum(gain_of_on, where=on[1:]) - task.scenario.switch_cost * switches)

    spread, antennas = float(peaks.std()), task.scenario.num_antennas
    plain = Hysteresis(tune_power_threshold(task)[0], antennas=antennas)
    candidates = {
        "margin": spread * np.linspace(0, 1.2, 25),
        "smoothing": np.linspace(0, 0.95, 20),
        "threshold": np.quantile(peaks, np.linspace(0.01, 0.99, 50)),
    }
    slow = Hysteresis(float(np.median(peaks)), margin=spread / 4, smoothing=0.5, antennas=antennas)
    best = max((search(rule, candidates, reward) for rule in (plain, slow)), key=reward)
    near = np.linspace(-1, 1, 11)
    finer = {"threshold": best.threshold + spread / 10 * near}
    finer["margin"] = abs(best.margin + spread / 20 * near)
    return search(best, finer, reward)


class BothStates(NamedTuple):
    """(blocks, episodes) arrays of the tuning seeds, from which any rule's reward follows."""

    seen: np.ndarray  # with a last axis: the observations under `ue_memory`, if always ON
    peak: np.ndarray
    off: np.ndarray  # the reward OFF
    gain_of_on: np.ndarray  # before any switch_cost
    peak_on: np.ndarray  # the best pilot of Phase 2


def both_states(task: Task) -> BothStates:
    # No tuned rule reads the paper's threshold, so Algorithm 1 is skipped.
    return _both_states(switch_task(task, ue_memory=True, normalized_pfa=0.5))


@functools.lru_cache(maxsize=4)
def _both_states(task: Task) -> BothStates:
    always_on = PowerThreshold(np.inf, antennas=task.scenario.num_antennas, ue_memory=True)
    keys = ("seen", "throughput_off", "throughput_on", "peak_on")
    seen, off, on, peak_on = pilot_tuner(task, 1000).play(always_on, *keys)
    peak = seen[..., always_on.layout["peak"]].copy()
    return BothStates(seen, peak, off, on - task.scenario.on_cost - off, peak_on)
