"""`EnvRecord`: all that this package knows of an env."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bdris_gym import Scenario, load_scenario

from ..episodes import EpisodeSet, Interval
from ..playing import Player, Rule, Trace, play
from ..scores import Score
from ..task import Task


@dataclass(frozen=True)
class Played:
    """Rows that have played and are yet to be scored. It holds their policies and wrappers."""

    task: Task
    episodes: EpisodeSet
    players: dict[str, Player]  # the rows that acted in an env
    traces: dict[str, Trace]

    def lead(self, name: str, over: str) -> tuple[float, Interval]:
        """In reward, paired by episode."""
        return self.episodes.mean_interval(self.traces[name].reward - self.traces[over].reward)


@dataclass(frozen=True, kw_only=True)
class EnvRecord:
    # Making it.
    id: str
    load_scenario: Callable[..., Scenario] = load_scenario
    size_keys: tuple[str, ...] = ("num_antennas",)  # which set the size of a network
    continuous_mode: str | None = None  # if it has action modes, the one with continuous actions
    has_gradient: bool = False  # it takes the keyword `gradient`

    # Its baselines.
    rules: Mapping[str, Callable[[Task], Rule]]  # what `make_baseline` offers
    baselines: Callable[[Task], dict[str, Player]] | None = None  # of a report, if not `rules`
    derived: Mapping[str, Callable[[Played], Trace]] = field(default_factory=dict)  # no policies
    sends_pilots: bool = False  # so it has ON and OFF, and protocols can join a comparison
    protocols: tuple[str, ...] = ()  # the references that every report plays

    # Its reports.
    reference: str  # the row that all are compared with
    rival: str | None = None  # the row that a user's own reward is compared with, if another
    gap: tuple[str, str]  # the rows that have closed none of the gap, and all of it
    episodes: int = 1000
    kept: tuple[str, ...] = ()  # the keys of `info` that `score` needs
    score: Callable[[Played, str, Score], Score] = lambda played, name, common: common
    doubts: Callable[[Played], list[str]] = lambda played: []  # why a report may mean nothing
    facts: Callable[[Scenario], dict[str, Any]] = lambda scenario: {}  # what else it states
    legend: Callable[[Scenario], str] = lambda scenario: ""

    # Training on it.
    defaults: Callable[[str, Scenario], dict[str, Any]] = lambda algo, scenario: {}
    # How good a block's channel looks in its observation, whatever is done with it.
    level: Callable[[Scenario, np.ndarray], np.ndarray] = lambda scenario, seen: 0 * seen[:, 0]
    # Whether observations are as the env gives them, and not normalised.
    is_raw: Callable[[Scenario, np.ndarray], bool] = lambda scenario, seen: True

    def players(self, task: Task) -> dict[str, Player]:
        """Every baseline of a report on `task`. All of them meet the same channels."""
        bare = replace(task, wrapping=None)
        if self.baselines:
            players = self.baselines(bare)
        else:
            players = {name: Player(bare, rule(bare)) for name, rule in self.rules.items()}
        return {
            name: as_baseline(task, player.agent) if player.task == bare else player
            for name, player in players.items()
        }

    def play(self, task: Task, others: dict[str, Player], episodes: EpisodeSet) -> Played:
        """`others`, the baselines, and the rows that are derived from those."""
        players = others | self.players(task)
        played = Played(task, episodes, players, play(players, episodes, self.kept))
        played.traces.update({name: derive(played) for name, derive in self.derived.items()})
        return played


def as_baseline(task: Task, rule: Rule) -> Player:
    """A rule acts beneath the wrappers, which score it unless they expect other actions."""
    wrapping = task.wrapping
    scoring = replace(wrapping, scores_only=True) if wrapping and wrapping.keeps_actions else None
    return Player(replace(task, wrapping=scoring), rule)
