"""`EnvRecord`: all that this package knows of an env."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bdris_gym import Scenario, load_scenario

from ..play.episodes import EpisodeSet, Interval
from ..play.loop import BATCH, Player, Rule, Trace
from ..play.task import Task
from .columns import Score

REFERENCES = ("always_on_protocol", "perfect_csi")


@dataclass(frozen=True)
class Played:
    """Rows that have played and are yet to be scored, as plain arrays."""

    task: Task
    episodes: EpisodeSet
    traces: dict[str, Trace]
    decision_ms: dict[str, float] = field(default_factory=dict)
    rivals: tuple[str, ...] = ()  # the baselines that a receiver could play, if none was left out
    foreseeing: tuple[str, ...] = ()  # the rows that no receiver could play

    def lead(self, name: str, over: str) -> tuple[float | None, Interval]:
        """In reward, paired by episode. There is none over a row that was left out."""
        if over not in self.traces:
            return None, None
        return self.episodes.mean_interval(self.traces[name].reward - self.traces[over].reward)


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """How to make one built-in row. Listing it tunes nothing."""

    # It is either a policy,
    tune: Callable[[Task], Rule] | None = None
    where: Callable[[Task], Task] = lambda task: task  # in which it plays
    env: str | None = None  # that of the task in which it plays, if it is another
    uncut: bool = False  # its actions in one episode depend on which others are played
    # or it is computed, from the traces of the rows that it `needs`.
    compute: Callable[[Task, EpisodeSet, Mapping[str, Trace]], Trace] | None = None
    needs: tuple[str, ...] = ()

    foresees: bool = False  # it knows what no receiver could
    yields_name: bool = False  # to a user's policy, which earlier releases let have that name
    exists: Callable[[Scenario], bool] = lambda scenario: True
    usual: Callable[[Scenario], bool] = lambda scenario: True  # a report has it unasked


@dataclass(frozen=True, kw_only=True)
class EnvRecord:
    # Making it.
    id: str
    load_scenario: Callable[..., Scenario] = load_scenario
    size_keys: tuple[str, ...] = ("num_antennas",)  # which set the size of a network
    continuous_mode: str | None = None  # if it has action modes, the one with continuous actions
    has_gradient: bool = False  # it takes the keyword `gradient`
    has_ue_memory: bool = False  # that key adds to its observation

    # Its baselines.
    baselines: Mapping[str, Baseline]  # in the order of a report's rows
    sends_pilots: bool = False  # so it has ON and OFF, and protocols can join a comparison
    piece_episodes: Callable[[Scenario, EpisodeSet], int] = lambda scenario, episodes: BATCH

    # Its reports.
    reference: str  # the row that all are compared with
    rival: str | None = None  # the row that a user's own reward is compared with, if another
    gap: tuple[str, str]  # the rows that have closed none of the gap, and all of it
    episodes: int = 1000
    has_draws: bool = False  # no action changes a later block, so single blocks can be scored
    times_decisions: bool = False
    kept: tuple[str, ...] = ()  # the keys of `info` that `score` needs
    score: Callable[[Played, str, Score], Score] = lambda played, name, common: common
    warnings: Callable[[Played], list[str]] = lambda played: []  # why a report may mean nothing
    facts: Callable[[Scenario], dict[str, Any]] = lambda scenario: {}  # what else it states
    legend: Callable[[Scenario], str] = lambda scenario: ""

    # Training on it.
    defaults: Callable[[str, Scenario], dict[str, Any]] = lambda algo, scenario: {}
    # How good a block's channel looks in its observation, whatever is done with it.
    level: Callable[[Scenario, np.ndarray], np.ndarray] = lambda scenario, seen: 0 * seen[:, 0]
    # Whether observations are as the env gives them, and not normalised.
    is_raw: Callable[[Scenario, np.ndarray], bool] = lambda scenario, seen: True

    @property
    def rules(self) -> list[str]:
        """The baselines that are policies of this very env."""
        return [name for name, each in self.baselines.items() if each.tune and not each.env]

    def usual(self, scenario: Scenario) -> list[str]:
        """The baselines of a report that names none."""
        return [n for n, b in self.baselines.items() if b.exists(scenario) and b.usual(scenario)]

    def with_needs(self, names: Collection[str]) -> tuple[str, ...]:
        """These baselines and those that they are computed from, in the order of a report."""
        wanted = {*names, *(need for name in names for need in self.baselines[name].needs)}
        return tuple(name for name in self.baselines if name in wanted)

    def unplayed(self, task: Task) -> Task:
        """For an env that is only asked for its spaces and keys, and so can skip Algorithm 1."""
        return task.changed({"normalized_pfa": 0.5}) if self.sends_pilots else task


def as_baseline(task: Task, rule: Rule) -> Player:
    """A rule acts beneath the wrappers, which score it unless they expect other actions."""
    wrapping = task.wrapping
    scoring = replace(wrapping, scores_only=True) if wrapping and wrapping.keeps_actions else None
    return Player(replace(task, wrapping=scoring), rule)
