"""The baselines that switch by a threshold, and how thresholds are tuned.

They are tuned for reward, on seeds and on the part of a file that no report uses.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from bdris_gym.envs import MARGIN, PEAK, switch_actions
from bdris_gym.worlds import make_radio

from ..cache import tuning
from ..episodes import TUNING
from ..playing import Rule, blocks
from ..task import Task

_MAX_PASSES = 4
_Rule = TypeVar("_Rule", bound=Any)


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

    def recall(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        peak = observations[:, PEAK - self.sees_state]
        level, on = (peak, False) if state is None else state
        if starts is not None:
            level, on = np.where(starts, peak, level), on & ~np.asarray(starts, bool)
        level, on = self.follow(level, observations[:, -1] > 0 if self.sees_state else on, peak)
        return self._ask_for(on), (level, on)

    def follow(self, level: Any, on: Any, peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed level and the state, one block on."""
        level = self.smoothing * level + (1 - self.smoothing) * peak
        return level, level <= self.threshold + np.where(on, self.margin, -self.margin)


@tuning
def tune_power_threshold(task: Task) -> tuple[float, float]:
    """The threshold on peak power with the highest mean reward, found exactly, and that reward."""
    peaks, off, gain_of_on = _both_states(task)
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
    peaks, _, gain_of_on = _both_states(task)

    def reward(rule: Hysteresis) -> float:
        level, on = peaks[0], np.zeros((len(peaks) + 1, peaks.shape[1]), bool)
        for block, peak in enumerate(peaks):
            level, on[block + 1] = rule.follow(level, on[block], peak)
        switches = np.count_nonzero(on[1:] != on[:-1])
        return float(np.sum(gain_of_on, where=on[1:]) - task.scenario.switch_cost * switches)

    spread, plain = float(peaks.std()), Hysteresis("combined", tune_power_threshold(task)[0])
    candidates = {
        "margin": spread * np.linspace(0, 1.2, 25),
        "smoothing": np.linspace(0, 0.95, 20),
        "threshold": np.quantile(peaks, np.linspace(0.01, 0.99, 50)),
    }
    slow = Hysteresis("combined", float(np.median(peaks)), margin=spread / 4, smoothing=0.5)
    best = max((coordinate_search(rule, candidates, reward) for rule in (plain, slow)), key=reward)
    near = np.linspace(-1, 1, 11)
    finer = {"threshold": best.threshold + spread / 10 * near}
    finer["margin"] = abs(best.margin + spread / 20 * near)
    return coordinate_search(best, finer, reward)


@functools.lru_cache(maxsize=4)
def _both_states(task: Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(blocks, episodes) of the tuning seeds: peak power, the reward OFF, and what ON adds."""
    peak = task.scenario.num_antennas + 1
    played = blocks(PowerThreshold("switch", np.inf), tuning_envs(task, 1000), TUNING)
    steps = [(it["seen"][:, peak], it["throughput_off"], it["throughput_on"]) for it in played]
    peaks, off, on = map(np.array, zip(*steps, strict=True))
    return peaks, off, on - task.scenario.on_cost - off


def coordinate_search(
    best: _Rule,
    candidates: Mapping[str, Any],
    reward: Callable[[_Rule], float],
    give_up: float = 1e9,
) -> _Rule:
    """Tries the values of one field after another, until a whole pass improves nothing.

    From the present value it goes each way, until the reward has fallen by the share `give_up`.
    """
    rewards = {best: reward(best)}
    for _ in range(_MAX_PASSES):
        before = best
        for name, values in candidates.items():
            ordered = np.unique(values)
            above = ordered > getattr(best, name)
            for way in (ordered[above], ordered[~above][::-1]):
                for value in way:
                    change: dict[str, Any] = {name: float(value)}
                    if (rule := replace(best, **change)) not in rewards:
                        rewards[rule] = reward(rule)
                    best = max(best, rule, key=rewards.__getitem__)
                    if rewards[best] - rewards[rule] > give_up * abs(rewards[best]):
                        break
        if best == before:
            break
    return best


def tuning_envs(task: Task, episodes: int) -> Any:
    """Fewer episodes when the codebook is far larger than the default's."""
    size = make_radio(task.scenario).codebook.size
    short, count = task.trials(min(episodes, max(episodes * 400 // size, 2)))
    return short.make(count, "train")
