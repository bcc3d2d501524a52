"""`EnvRecord`: all that this package knows of an env."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bdris_gym import Scenario, load_scenario

from ..play.episodes import EpisodeSet
from ..play.loop import BATCH, Player, Trace
from ..play.rule import Rule
from ..play.task import Task
from .columns import OVER_THE_BEST, Column, Played, first_columns


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """How to make one built-in row. Listing it tunes nothing."""

    # It is either a policy,
    tune: Callable[[Task], Rule] | None = None
    where: Callable[[Task], Task] = lambda task: task  # in which it plays
    env: str | None = None  # that of the task in which it plays, if it is another
    # or it is computed, from the traces of the rows that it `needs`.
    compute: Callable[[Task, EpisodeSet, Mapping[str, Trace]], Trace] | None = None
    needs: tuple[str, ...] = ()

    foresees: bool = False  # it knows what no receiver could
    yields_name: bool = False  # to a user's policy that has the same
    exists: Callable[[Scenario], bool] = lambda scenario: True
    usual: Callable[[Scenario], bool] = lambda scenario: True  # a report has it unasked


@dataclass(frozen=True, kw_only=True)
class EnvRecord:
    # Making it.
    id: str
    load_scenario: Callable[..., Scenario] = load_scenario
    size_keys: tuple[str, ...] = ("num_antennas",)  # which set the size of a network
    own_keys: tuple[str, ...] = ()  # which turn on more observations, for each policy by itself
    continuous_mode: str | None = None  # if it has action modes, the one with continuous actions
    has_gradient: bool = False  # it takes the keyword `gradient`
    # If an env is slow to calibrate: the task with the result written in, and with any stand-in
    # for it, which serves to ask for spaces and keys.
    calibrated: Callable[[Task], Task] = lambda task: task
    unplayed: Callable[[Task], Task] = lambda task: task

    # Its baselines.
    baselines: Mapping[str, Baseline]  # in the order of a report's rows
    references: tuple[str, ...] = ()  # those that --references adds
    play_protocol: Callable[[Any, Task, EpisodeSet], Trace] | None = None  # beside its policies
    rivals_protocols: bool = False  # its baselines, too, design their own pilots
    keys_of_other_rows: tuple[str, ...] = ()  # which act on some rows, though not in the env
    piece_episodes: Callable[[Scenario, EpisodeSet], int] = lambda scenario, episodes: BATCH

    # What a report plays.
    episodes: int = 1000
    has_draws: bool = False  # no action changes a later block, so single blocks can be scored
    averages_sites: bool = False  # it draws a fixed feed afresh, if no policy may have learned that
    times_decisions: bool = False
    kept: tuple[str, ...] = ()  # the keys of `info` that its columns need

    # What a report shows.
    reference: str  # the row that all are compared with
    short_reference: str | None = None  # its name in headings
    rival: str | None = None  # the row that a user's own reward is compared with, if another
    gap: tuple[str, str]  # the rows that have closed none of the gap, and all of it
    bounds: tuple[str, ...] = ()  # the rows that none of its policies can beat
    # Its own. Programs read results.csv by place, so once an env is released, list OVER_THE_BEST
    # and then the new ones.
    columns: tuple[Column, ...] = ()
    quantity: str = "throughput"  # as its papers call that
    # For the picture of an episode: the word for a row's state, and that state in each block.
    state: Callable[[str, Trace], tuple[str, np.ndarray] | None] = lambda name, trace: None
    setting_warnings: Callable[[Scenario], list[str]] = lambda scenario: []  # which its envs give
    warnings: Callable[[Played], list[str]] = lambda played: []  # why a report may mean nothing
    facts: Callable[[Scenario], dict[str, Any]] = lambda scenario: {}  # what else it states
    notes: tuple[str, ...] = ()  # sentences above every table
    legend: Callable[[Scenario], str] = lambda scenario: ""

    # Training on it.
    # By algorithm, the `module:Class` in agents/learners that takes the place of the usual one.
    learners: Mapping[str, str] = field(default_factory=dict)
    defaults: Callable[[str, Scenario], dict[str, Any]] = lambda algo, scenario: {}
    logged: tuple[Column, ...] = ()  # in each validation, beside the reward
    shipped: Callable[[Scenario], str] | None = None  # the folder of its agent in agents/shipped
    # How good a block's channel looks in its observation, whatever is done with it.
    level: Callable[[Scenario, np.ndarray], np.ndarray] = lambda scenario, seen: 0 * seen[:, 0]
    # Whether observations are as the env gives them, and not normalised.
    is_raw: Callable[[Scenario, np.ndarray], bool] = lambda scenario, seen: True

    @functools.cached_property
    def all_columns(self) -> tuple[Column, ...]:
        """In the order of results.csv."""
        short = self.short_reference or self.reference
        first = first_columns(
            self.reference, short, self.rival, self.gap, self.bounds, self.quantity
        )
        return tuple(dict.fromkeys((*first, *self.columns, *OVER_THE_BEST)))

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


def as_baseline(task: Task, rule: Rule) -> Player:
    """A rule acts beneath the wrappers, which score it unless they expect other actions."""
    wrapping = task.wrapping
    scoring = replace(wrapping, scores_only=True) if wrapping and wrapping.keeps_actions else None
    return Player(replace(task, wrapping=scoring), rule)
