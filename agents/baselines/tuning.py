"""Fits the baselines' thresholds for reward, on seeds and file parts that no report uses."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from bdris_gym.envs import PEAK, SIGNIFICANCE, phase_1_part
from bdris_gym.worlds import make_radio

from ..episodes import TUNING
from ..task import Task
from .rules import Hysteresis, Tracker

_MAX_PASSES = 4

_Rule = TypeVar("_Rule", Hysteresis, Tracker)


@functools.lru_cache(maxsize=64)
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


@functools.lru_cache(maxsize=64)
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
    best = max((_coordinate_search(rule, candidates, reward) for rule in (plain, slow)), key=reward)
    near = np.linspace(-1, 1, 11)
    finer = {"threshold": best.threshold + spread / 10 * near}
    finer["margin"] = abs(best.margin + spread / 20 * near)
    return _coordinate_search(best, finer, reward)


@functools.lru_cache(maxsize=4)
def _both_states(task: Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(blocks, episodes) of the tuning seeds: peak power, the reward OFF, and what ON adds."""
    envs = task.shortened().make(_affordable(task, 1000), "train")
    observation, steps = envs.reset(seed=TUNING)[0], []
    for _ in range(envs.episode_blocks):
        peak = observation[:, task.scenario.num_antennas + 1]
        observation, *_, info = envs.step(np.ones(envs.num_envs, int))
        steps.append((peak, info["throughput_off"], info["throughput_on"]))
    peaks, off, on = map(np.array, zip(*steps, strict=True))
    return peaks, off, on - task.scenario.on_cost - off


@functools.lru_cache(maxsize=64)
def tune_tracker(task: Task) -> Tracker:
    """Coordinate search over the rule's seven thresholds."""
    trials = _Trials(task.shortened().make(_affordable(task, 300), "train"))
    trials.reward(Tracker())
    seen = trials.seen

    # Candidates follow what the UE sees in this scenario; −30 and 30 switch a clause on or off.
    shares = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 0.95]
    sure = [-30, *np.quantile(seen[:, SIGNIFICANCE], shares), 30]
    peak = [-30, *np.quantile(phase_1_part(seen)[:, PEAK], shares), 30]
    waits = [0, *np.log10([1.5, 2.5, 4.5, 8.5, 20.5]), 30]
    candidates = {
        "search_below": sure,
        "widen_below": sure,
        "compare_above": peak,
        "rest_above": peak,
        "rest_for": waits,
        "search_gap": waits,
        "hold_above": sure,
    }
    return _coordinate_search(Tracker(), candidates, trials.reward, give_up=0.004)


def _coordinate_search(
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
                    if (rule := dataclasses.replace(best, **change)) not in rewards:
                        rewards[rule] = reward(rule)
                    best = max(best, rule, key=rewards.__getitem__)
                    if rewards[best] - rewards[rule] > give_up * abs(rewards[best]):
                        break
        if best == before:
            break
    return best


class _Trials:
    """Plays rules on the tuning episodes. One that would act as the best so far is not played."""

    def __init__(self, envs: Any) -> None:
        self._envs, self._best = envs, -np.inf
        self.seen = self._actions = np.empty(0)  # of the best, for all blocks

    def reward(self, rule: Tracker) -> float:
        if len(self.seen) and np.array_equal(rule.act(self.seen), self._actions):
            return self._best
        envs = self._envs
        seen, rewards = [envs.reset(seed=TUNING, options={"keep": True})[0]], []
        for _ in range(envs.episode_blocks):
            observation, reward, *_ = envs.step(rule.act(seen[-1]))
            seen.append(observation)
            rewards.append(reward)
        if (mean := float(np.mean(rewards))) > self._best:
            self._best, self.seen = mean, np.concatenate(seen[:-1])
            self._actions = rule.act(self.seen)
        return mean


def _affordable(task: Task, episodes: int) -> int:
    """Fewer episodes when the codebook is far larger than the default's."""
    size = make_radio(task.scenario).codebook.size
    return min(episodes, max(episodes * 400 // size, 2))
