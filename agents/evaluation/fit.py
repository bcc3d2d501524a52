"""Plays policies beside the baselines and the bounds, and gives each its `Score`."""

from dataclasses import replace

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError
from bdris_gym.worlds import ScenarioSource

from ..envs import record_of
from ..envs.record import Played, as_baseline
from ..episodes import EpisodeSet, held_out
from ..playing import Player, Rule, play_protocol, speaks_for, vec_normalize_of
from ..runs.folder import Origin
from ..scores import Score
from ..task import Task
from ..wrapped import describe
from .conditions import describe_conditions
from .result import Evaluation

REFERENCES = ("always_on_protocol", "perfect_csi")


def episodes_to_score(task: Task, seed: int | None, count: int | None, part: str) -> EpisodeSet:
    return held_out(task, seed, record_of(task.env).episodes if count is None else count, part)


def compare(
    task: Task,
    players: dict[str, Player],
    episodes: EpisodeSet,
    references: bool,
    source: ScenarioSource,
) -> Evaluation:
    """`source` is what the user gave as the scenario, before any key was changed."""
    record = record_of(task.env)
    protocols = {name: p.agent for name, p in players.items() if hasattr(p.agent, "block")}
    if not record.sends_pilots and (protocols or references):
        raise InputError(
            f"{task.env} sends no pilots, so it takes no protocol and has no references. Leave "
            "them out, or use BDRIS-Switch-v0."
        )
    agents = {name: fitted(name, p) for name, p in players.items() if name not in protocols}
    built_in = {*record.players(task), *record.derived, *REFERENCES * record.sends_pilots}
    if taken := sorted(built_in.intersection(players)):
        raise InputError(f"The name {taken[0]!r} belongs to a baseline. Give the policy another.")

    traces = {name: play_protocol(each, task, episodes) for name, each in protocols.items()}
    played = record.play(task, agents, episodes)
    traces |= played.traces
    for name in REFERENCES if references else record.protocols:
        traces[name] = play_protocol(name, task, episodes)
    traces = {name: traces[name] for name in players} | traces  # the user's come first

    played = replace(played, traces=traces)
    conditions, legend = describe_conditions(played, source), record.legend(task.scenario)
    los = traces[record.reference].los
    return Evaluation(_scores(played), conditions, episodes, traces, los, tuple(players), legend)


def _scores(played: Played) -> dict[str, Score]:
    record, episodes, traces = record_of(played.task.env), played.episodes, played.traces
    reference, rival = traces[record.reference], traces[record.rival or record.reference]
    reference_rate = episodes.kept(reference.throughput).mean()
    start, end = (episodes.kept(traces[name].reward).mean() for name in record.gap)
    rewrapped = any(
        trace.wrapped_reward is not None and not np.allclose(trace.wrapped_reward, trace.reward)
        for trace in traces.values()
    )

    scores = {}
    for name, trace in traces.items():
        rate, reward = episodes.kept(trace.throughput), episodes.kept(trace.reward).mean()
        difference, interval = played.lead(name, record.reference)
        score = Score(
            throughput=float(rate.mean()),
            reward=float(reward),
            ratio=float(rate.mean() / reference_rate) if reference_rate > 0 else None,
            difference=difference,
            difference_interval=interval,
            gap_closed=float((reward - start) / (end - start)) if end - start > 1e-12 else None,
            percentile_5=float(np.percentile(rate, 5)),
        )
        if rewrapped and trace.wrapped_reward is not None:
            score = replace(score, wrapped_reward=float(episodes.kept(trace.wrapped_reward).mean()))
            if rival.wrapped_reward is not None:
                lead, around = episodes.mean_interval(trace.wrapped_reward - rival.wrapped_reward)
                score = replace(score, wrapped_difference=lead, wrapped_difference_interval=around)
        scores[name] = record.score(played, name, score)
    return scores


def fitted(name: str, player: Player) -> Player:
    """The player as it is to be played, unless it would meet what it was not made for."""
    origin: Origin | None = getattr(player.agent, "origin", None)
    task, agent = as_baseline(*player) if isinstance(player.agent, Rule) and not origin else player
    if origin and origin.wrappers and not task.wrapping:
        raise InputError(
            f"{name} was trained under the wrappers {origin.wrappers}, which change what it sees "
            "or does. Give them again, from Python: bdris_agents.evaluate(…, wrappers=[…])."
        )
    if speaks_for(agent, "for_scenario"):
        agent = agent.for_scenario(task.scenario)
    elif origin and origin.scenario["algo"] != "gradient" and not task.changed_by_wrappers:
        _check_sizes(name, origin, task)
    _check_spaces(name, Player(task, agent))
    if origin and task.wrapping and "obs_rms" in origin.statistics:
        # Its observations are scaled as in training. Rewards keep the scale that all rows share.
        seen = {"obs_rms": origin.statistics["obs_rms"]}
        task = replace(task, wrapping=task.wrapping.keeping(seen) or task.wrapping)
    return Player(task, agent)


def _check_sizes(name: str, origin: Origin, task: Task) -> None:
    for key in record_of(task.env).size_keys:
        if (trained := origin.scenario[key]) != (asked := getattr(task.scenario, key)):
            raise InputError(
                f"{name} does not fit this scenario: it was trained with {key} = {trained}, which "
                f"sets the size of its network, but the scenario has {asked}. Use a scenario with "
                "the same, or train on this one."
            )


def _check_spaces(name: str, player: Player) -> None:
    task, agent = player
    envs = task.make(1, "all")
    offered, taken = envs.single_observation_space, envs.single_action_space
    seen = getattr(agent, "observation_space", offered)
    if seen.shape != offered.shape:
        raise InputError(
            f"{name} observes {describe(seen)}, but this env gives {describe(offered)}. Evaluate "
            "it with the env, the array sizes and the kind of switch_cost, zero or not, that it "
            "was made for."
        )
    if getattr(agent, "sees_state", None) == (not task.scenario.switch_cost):
        raise InputError(f"{name} was made for another switch_cost. Make it for this scenario.")
    actions = getattr(agent, "action_space", taken)
    # OFF and ON are the first two actions of `combined` too.
    if actions != taken and (actions, taken) != (spaces.Discrete(2), spaces.Discrete(7)):
        bounds = ", with other bounds" * (describe(actions) == describe(taken))
        raise InputError(
            f"{name} acts in {describe(actions)}, but this env takes {describe(taken)}{bounds}. "
            "Evaluate it with the env, the action_mode and the wrappers that it was made for."
        )
    last = getattr(agent, "_last_obs", None)  # which Stable-Baselines3 keeps
    if last is None or task.changed_by_wrappers or vec_normalize_of(agent):
        return
    if not record_of(task.env).is_raw(task.scenario, last):
        raise InputError(
            f"{name} was trained on changed observations. Give its wrappers or, if it was under "
            "VecNormalize, load it with that: PPO.load(zip, env=VecNormalize.load(file, envs))."
        )
