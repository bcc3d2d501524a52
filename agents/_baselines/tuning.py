"""Fits the baselines' thresholds for reward, on seeds and file parts that no report uses."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from bdris_gym._envs.layout import PEAK, SIGNIFICANCE, phase_1_part
from bdris_gym._envs.track_game import TrackGame

from .._episodes import tuning_seeds
from .._task import Task
from .rules import Tracker

_MAX_PASSES = 4


@functools.lru_cache(maxsize=64)
def tune_power_bar(task: Task) -> tuple[float, float]:
    """The bar on peak power with the highest mean reward, found exactly, and that reward."""
    seeds = tuning_seeds(_affordable(task, 1000))
    envs = task.for_tuning().make(len(seeds), "train")
    observation, _ = envs.reset(seed=seeds.start)
    peaks, off, on = [], [], []
    for _ in range(envs.episode_blocks):
        peaks.append(observation[:, PEAK])
        observation, reward, _, _, info = envs.step(np.ones(len(seeds), int))
        off.append(info.get("final_info", info)["throughput_off"])
        on.append(reward)
    order = np.argsort(np.ravel(peaks))
    gains = np.r_[0, np.cumsum((np.ravel(on) - np.ravel(off))[order])]
    bars = np.r_[-np.inf, np.ravel(peaks)[order][:-1], np.inf]
    return float(bars[gains.argmax()]), float(np.mean(off) + gains.max() / len(order))


@functools.lru_cache(maxsize=64)
def tune_tracker(task: Task) -> Tracker:
    """Coordinate search over the rule's seven bars, until a whole pass improves nothing."""
    game = _ReplayedGame(task.for_tuning(), tuning_seeds(_affordable(task, 300)))
    best = Tracker()
    best_reward, seen = game.score(best)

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
                if rule not in tried and (reward := game.score(rule)[0]) > best_reward:
                    best, best_reward = rule, reward
                tried.add(rule)
        if best == before:
            break
    return best


class _ReplayedGame(TrackGame):
    """Simulates its episodes once, and plays them again for each candidate rule."""

    def __init__(self, task: Task, seeds: Sequence[int]) -> None:
        super().__init__(task.scenario, "train", len(seeds))
        self._seeds = seeds
        self._recorded: dict[int, dict[str, np.ndarray]] = {}

    def score(self, rule: Tracker) -> tuple[float, np.ndarray]:
        """The rule's mean reward, and every observation it met."""
        self.reset([np.random.default_rng(seed) for seed in self._seeds])
        rewards, seen = [], []
        for _ in range(self.world.episode_blocks):
            seen.append(self.observe())
            outcome, _, _ = self.step(rule.act(seen[-1]))
            rewards.append(self.reward(outcome.throughput, outcome.ris_on))
        return float(np.mean(rewards)), np.concatenate(seen)

    def _load_chunk(self) -> None:
        if self._blocks_left not in self._recorded:
            self.chunk = {}
            super()._load_chunk()
            self._recorded[self._blocks_left] = self.chunk
        self.chunk, self.row = self._recorded[self._blocks_left], 0


def _affordable(task: Task, episodes: int) -> int:
    """Fewer episodes when the codebook is far larger than the default's."""
    scenario = task.scenario
    steered = scenario.ris_codebook == "steered"
    size = scenario.num_elements * (
        scenario.steered_oversampling**2 if steered else scenario.group_size
    )
    return min(episodes, max(episodes * 400 // size, 2))
