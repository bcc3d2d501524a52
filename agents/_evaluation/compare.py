"""Scores policies beside the baselines and the bounds."""

import warnings
from collections.abc import Mapping
from typing import Any

from bdris_gym import InputError, InputWarning
from bdris_gym._settings.sources import ScenarioSource

from .._baselines.catalogue import SWITCH_BASELINES, Player, baselines
from .._episodes import Episodes, held_out
from .._task import SWITCH, TRACK, Task, make_task
from .play import Trace, check_fit, oracle, play, play_protocol, record
from .results import Evaluation
from .scoring import score_all
from .setting import changed_files, describe_setting

DEFAULT_EPISODES = 1000

BUILT_IN = (
    *SWITCH_BASELINES,
    *("neyman_pearson_steered", "power_threshold_steered", "tracker", "always_on_protocol"),
    *("oracle", "best_codeword", "perfect_csi"),
)


def evaluate(
    policies: Mapping[str, Any] | None = None,
    env: str = SWITCH,
    scenario: ScenarioSource = None,
    *,
    action_mode: str = "combined",
    episodes: int = DEFAULT_EPISODES,
    seed: int | None = None,
    part: str = "test",
    references: bool = False,
    **changes: Any,
) -> Evaluation:
    """Plays `policies`, the baselines and the bounds on the same held-out episodes.

    A policy is an object with Stable-Baselines3's `predict`, which gets batches and may keep a
    state, or a function from one observation to one action, which may not: episodes are played
    side by side. A model that trains under `VecNormalize` is given normalised observations.

    With no `seed`, the episodes are ones that no ordinary seed reaches; with one, episode i is
    that of `reset(seed=1_000_000 * seed + i)`. `part` is the share of a channel file to score.
    `references` adds the always-ON protocol and the perfect-CSI bound. Any scenario key is also a
    keyword.
    """
    task = make_task(env, scenario, changes, action_mode)
    players = {name: Player(task, agent) for name, agent in (policies or {}).items()}
    return compare(task, players, held_out(task, seed, episodes, part), references)


def compare(
    task: Task, players: dict[str, Player], episodes: Episodes, references: bool
) -> Evaluation:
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
    setting = describe_setting(task, episodes, doubts)
    return Evaluation(scores, setting, episodes, traces, los, tuple(players))


def play_built_in(task: Task, episodes: Episodes) -> dict[str, Trace]:
    """The baselines, and the bounds on what an agent could reach."""
    traces = {name: play(player, episodes) for name, player in baselines(task).items()}
    traces["oracle"] = oracle(traces["always_off"], traces["always_on"], task.scenario.on_cost)
    if task.env == TRACK:
        traces["best_codeword"] = play_protocol("best_codeword", task, episodes)
    return traces
