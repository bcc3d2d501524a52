"""Scores policies beside the baselines and the bounds."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bdris_gym import InputError, InputWarning

from ..baselines.catalogue import BEAM_BASELINES, SWITCH_BASELINES, Player, baselines
from ..episodes import Episodes
from ..playing import Trace, check_fit, decision_ms, play_protocol, play_with_baselines
from ..task import BEAM, TRACK, Task
from .conditions import changed_files, describe_conditions
from .scores import Score, score_all

BEAM_ROWS = (*BEAM_BASELINES, "without_ris")
PILOT_ROWS = (
    *SWITCH_BASELINES,
    *("neyman_pearson_steered", "power_threshold_steered", "tracker", "always_on_protocol"),
    *("neyman_pearson_own_codebook", "power_threshold_own_codebook"),
    *("oracle", "best_codeword", "perfect_csi"),
)


def _built_in(task: Task) -> set[str]:
    """The names that a report on `task` keeps for its own rows."""
    rows = set(BEAM_ROWS if task.env == BEAM else PILOT_ROWS)
    return rows if task.scenario.switch_cost else rows - {"hysteresis"}


@dataclass(frozen=True)
class Comparison:
    policies: dict[str, Score]
    conditions: dict[str, Any] = field(repr=False)  # what was played, as in results.json
    episodes: Episodes = field(repr=False)
    traces: dict[str, Trace] = field(repr=False)
    los: np.ndarray | None = field(repr=False)
    own: tuple[str, ...] = field(repr=False)  # the policies that are not built in


def compare(
    task: Task, players: dict[str, Player], episodes: Episodes, references: bool
) -> Comparison:
    if taken := sorted(set(players) & _built_in(task)):
        raise InputError(f"The name {taken[0]!r} belongs to a baseline. Give the policy another.")
    own = {name: p.agent for name, p in players.items() if hasattr(p.agent, "block")}
    if task.env == BEAM and (own or references):
        raise InputError(
            f"{BEAM} sends no pilots, so it takes no protocol and has no references. Leave them "
            "out, or use BDRIS-Switch-v0."
        )
    agents = {name: player for name, player in players.items() if name not in own}
    for name, player in agents.items():
        check_fit(name, player)
    doubts = changed_files(task, players)
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=3)
    traces = {name: play_protocol(protocol, task, episodes) for name, protocol in own.items()}
    traces |= play_with_baselines(task, agents, episodes)
    traces = {name: traces[name] for name in players} | traces
    if references:
        traces["always_on_protocol"] = play_protocol("always_on_protocol", task, episodes)
    if references or task.env == TRACK:
        traces["perfect_csi"] = play_protocol("perfect_csi", task, episodes)
    los = traces[task.reference].los
    scores = score_all(task, episodes, traces, los)
    if task.env == BEAM:
        for name, player in (agents | baselines(task)).items():
            if not player.off:
                scores[name] = replace(scores[name], decision_ms=decision_ms(player, episodes))
    conditions = describe_conditions(task, episodes, doubts)
    return Comparison(scores, conditions, episodes, traces, los, tuple(players))
