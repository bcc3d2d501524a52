"""Scores policies beside the baselines and the bounds."""

from collections.abc import Mapping
from typing import Any

from bdris_gym import InputError
from bdris_gym._errors import whole_number
from bdris_gym._settings.sources import ScenarioSource
from bdris_gym._worlds.deploy import open_world

from .._baselines.catalogue import SWITCH_BASELINES, Player, baselines
from .._seeds import MAX_EPISODES, MAX_SEED, evaluation_seeds
from .._task import SWITCH, TRACK, Task, make_task
from .play import Trace, oracle, play, play_protocol, record
from .results import Evaluation
from .scoring import score_all

DEFAULT_EPISODES = 1000
MAX_BLOCKS = 20_000_000

BOUNDS = ("oracle", "best_codeword", "perfect_csi")
BUILT_IN = (
    *SWITCH_BASELINES,
    *("neyman_pearson_steered", "power_threshold_steered", "tracker", "always_on_protocol"),
    *BOUNDS,
)


def evaluate(
    policies: Mapping[str, Any] | None = None,
    env: str = SWITCH,
    scenario: ScenarioSource = None,
    *,
    action_mode: str = "combined",
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    references: bool = False,
    **changes: Any,
) -> Evaluation:
    """Plays `policies`, the baselines and the bounds on the same held-out episodes.

    A policy is an object with Stable-Baselines3's `predict`, which gets batches and may keep a
    state, or a function from one observation to one action, which may not: episodes are played
    side by side. `references` adds the always-ON protocol and the perfect-CSI bound. Any scenario
    key is also a keyword.
    """
    task = make_task(env, scenario, changes, action_mode)
    players = {name: Player(task, agent) for name, agent in (policies or {}).items()}
    return compare(task, players, held_out_seeds(task, seed, episodes), references)


def held_out_seeds(task: Task, seed: int, episodes: int) -> range:
    blocks = open_world(task.scenario, "test").episode_blocks
    if whole_number("episodes", episodes, 1, MAX_EPISODES) * blocks > MAX_BLOCKS:
        raise InputError(
            f"{episodes} episodes of {blocks} blocks exceed the limit of {MAX_BLOCKS:,} blocks in "
            "one evaluation. Ask for fewer episodes, or lower episode_blocks."
        )
    return evaluation_seeds(whole_number("seed", seed, 0, MAX_SEED), episodes)


def compare(task: Task, players: dict[str, Player], seeds: range, references: bool) -> Evaluation:
    if taken := sorted(set(players) & set(BUILT_IN)):
        raise InputError(f"The name {taken[0]!r} belongs to a baseline. Give the policy another.")
    traces = {name: play(player, seeds, "test") for name, player in players.items()}
    traces |= play_built_in(task, seeds, "test")
    if references:
        traces["always_on_protocol"] = play_protocol("always_on_protocol", task, seeds, "test")
    if references or task.env == TRACK:
        traces["perfect_csi"] = play_protocol("perfect_csi", task, seeds, "test")
    los = record(baselines(task)["always_off"], seeds, "test", ("los",)).get("los")
    return Evaluation(score_all(task, traces, los), task, seeds, traces, los, tuple(players))


def play_built_in(task: Task, seeds: range, part: str) -> dict[str, Trace]:
    """The baselines, and the bounds on what an agent could reach."""
    traces = {name: play(player, seeds, part) for name, player in baselines(task).items()}
    traces["oracle"] = oracle(traces["always_off"], traces["always_on"], task.scenario.on_cost)
    if task.env == TRACK:
        traces["best_codeword"] = play_protocol("best_codeword", task, seeds, part)
    return traces
