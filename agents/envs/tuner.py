"""How every baseline is tuned: on seeds, and on a part of a recording, that no report plays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..play.episodes import TUNING
from ..play.loop import blocks
from ..play.rule import Rule
from ..play.task import Task

_Rule = TypeVar("_Rule", bound=Any)


class Tuner:
    """Some episodes of a task, which are simulated once and played as often as needed."""

    def __init__(self, task: Task, episodes: int, first: int = 0) -> None:
        """It skips the `first` tuning seeds, which another tuner may have."""
        self.envs, self._seeds = task.make(episodes, "train"), TUNING + first + np.arange(episodes)
        self._rewards: dict[Rule, float] = {}
        self._best, self._seen, self._actions = -math.inf, np.empty((0, 0)), np.empty((0, 0))

    def play(self, rule: Rule, *keys: str) -> list[np.ndarray]:
        """A (blocks, episodes, …) array for each of `seen`, `action`, `reward` or `info`'s keys."""
        steps = blocks(rule, self.envs, int(self._seeds[0]), {"keep": True})
        rows = [[step[key] for key in keys] for step in steps]
        return [np.array(each) for each in zip(*rows, strict=True)]

    def reward(self, rule: Rule) -> float:
        """The mean over all blocks."""
        if rule not in self._rewards:
            self._rewards[rule] = self._best if self._acts_as_best(rule) else self._played(rule)
        return self._rewards[rule]

    def go_back_to(self, rule: Rule) -> None:
        """Makes it the best again, so that rules which act as it does need not be played."""
        self._best = -math.inf
        self._played(rule)

    def _played(self, rule: Rule) -> float:
        rewards, seen, actions = self.play(rule, "reward", "seen", "action")
        if (mean := float(rewards.mean())) > self._best:
            self._best, self._seen, self._actions = mean, seen, actions
        return mean

    def _acts_as_best(self, rule: Rule) -> bool:
        """Most changes to a rule alter no action, which is far quicker to see than to play."""
        if not len(self._seen):
            return False
        state = rule.start(self._seen[0], self._seeds.tolist())
        for seen, wanted in zip(self._seen, self._actions, strict=True):
            actions, state = rule.act(seen, state)
            if (actions != wanted).any():
                return False
        return True


def search(
    best: _Rule,
    candidates: Mapping[str, Any],
    reward: Callable[[_Rule], float],
    give_up: float = 1e9,
    passes: int = 4,
) -> _Rule:
    """Tries the values of one field after another, until a whole pass improves nothing.

    From the present value it goes each way, until the reward has fallen by the share `give_up`.
    `reward` is a `Tuner`'s, or a quicker way to the same from what a tuner has played.
    """
    rewards = {best: reward(best)}
    for _ in range(passes):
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
