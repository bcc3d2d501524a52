"""Scores policies beside the baselines and the bounds."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bdris_gym import InputError, InputWarning

from ..baselines.catalogue import SWITCH_BASELINES, Player, baselines
from ..episodes import Episodes
from ..playing import Trace, check_fit, play, play_built_in, play_protocol, record
from ..task import TRACK, Task
from .conditions import changed_files, describe_conditions
from .scores import Score, score_all

BUILT_IN = (
    *SWITCH_BASELINES,
    *("neyman_pearson_steered", "power_threshold_steered", "tracker", "always_on_protocol"),
    *("oracle", "best_codeword", "perfect_csi"),
)


@dataclass(frozen=True)
class Comparison:
    policies: dict[str, Score]
    conditions: dict[str, Any] = field(repr=False)  # what was played, as in results.json
    episodes: Episodes = field(repr=False)
    traces: dict[str, Trace] = field(repr=False)
    los: np.ndarray | None = field(repr=False)


def compare(
    task: Task, players: dict[str, Player], episodes: Episodes, references: bool
) -> Comparison:
    if taken := sorted(set(players) & set(BUILT_IN)):
        raise InputError(f"The name {taken[0]!r} belongs to a baseline. Give the policy another.")
    for name, player in players.items():
        check_fit(name, player)
    doubts = changed_files(task, players)
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=3)
    traces = {name: play(player, episodes) for name, player in players.items()}
    traces |= play_built_in(task, episodes)
    if references:
        traces["always_on_protocol"] = play_protocol("always_on_protocol", task, episodes)
    if references or task.env == TRACK:
        traces["perfect_csi"] = play_protocol("perfect_csi", task, episodes)
    los = record(baselines(task)["always_off"], episodes, ("los",)).get("los")
    scores = score_all(task, episodes, traces, los)
    conditions = describe_conditions(task, episodes, doubts)
    return Comparison(scores, conditions, episodes, traces, los)
