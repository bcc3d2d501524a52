"""Fits the baselines' thresholds for reward, on seeds and file parts that no report uses."""

import dataclasses
import functools
from typing import Any

import numpy as np

from bdris_gym.envs import PEAK, SIGNIFICANCE, phase_1_part
from bdris_gym.worlds import make_radio

from ..episodes import TUNING
from ..task import Task
from .rules import Tracker

_MAX_PASSES = 4


@functools.lru_cache(maxsize=64)
def tune_power_threshold(task: Task) -> tuple[float, float]:
    """The threshold on peak power with the highest mean reward, found exactly, and that reward."""
    envs = task.shortened().make(_affordable(task, 1000), "train")
    observation, _ = envs.reset(seed=TUNING)
    peaks, off, on = [], [], []
    for _ in range(envs.episode_blocks):
        peaks.append(observation[:, PEAK])
        observation, reward, _, _, info = envs.step(np.ones(envs.num_envs, int))
        off.append(info["throughput_off"])
        on.append(reward)
    order = np.argsort(np.ravel(peaks))
    gains = np.r_[0, np.cumsum((np.ravel(on) - np.ravel(off))[order])]
    thresholds = np.r_[-np.inf, np.ravel(peaks)[order][:-1], np.inf]
    return float(thresholds[gains.argmax()]), float(np.mean(off) + gains.max() / len(order))


@functools.lru_cache(maxsize=64)
def tune_tracker(task: Task) -> Tracker:
    """Coordinate search over the rule's seven thresholds, until a whole pass improves nothing."""
    envs = task.shortened().make(_affordable(task, 300), "train")
    best = Tracker()
    best_reward, seen = _try_rule(envs, best)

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
    tried = {best}
    for _ in range(_MAX_PASSES):
        before = best
        for name, values in candidates.items():
            for value in values:
                rule = dataclasses.replace(best, **{name: float(value)})
                if rule not in tried and (reward := _try_rule(envs, rule)[0]) > best_reward:
                    best, best_reward = rule, reward
                tried.add(rule)
        if best == before:
            break
    return best


def _try_rule(envs: Any, rule: Tracker) -> tuple[float, np.ndarray]:
    """The rule's mean reward on the tuning episodes, and every observation that it met."""
    seen, rewards = [envs.reset(seed=TUNING, options={"keep": True})[0]], []
    for _ in range(envs.episode_blocks):
        observation, reward, *_ = envs.step(rule.act(seen[-1]))
        seen.append(observation)
        rewards.append(reward)
    return float(np.mean(rewards)), np.concatenate(seen[:-1])


def _affordable(task: Task, episodes: int) -> int:
    """Fewer episodes when the codebook is far larger than the default's."""
    size = make_radio(task.scenario).codebook.size
    return min(episodes, max(episodes * 400 // size, 2))
