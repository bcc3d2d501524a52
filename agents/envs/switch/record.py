"""BDRIS-Switch-v0, on whose record that of BDRIS-Track-v0 builds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium.wrappers import TransformAction

from bdris_gym import Scenario
from bdris_gym.envs import switch_actions, switch_layout
from bdris_gym.errors import count_of
from bdris_gym.physics import Streams, best_states
from bdris_gym.worlds import open_world

from ...play.episodes import TUNING, EpisodeSet
from ...play.loop import Rule, Trace, charged, play_protocol, switches
from ...play.task import SWITCH, Task
from ..columns import Score
from ..record import Baseline, EnvRecord, Played
from .memory_rule import tune_memory_rule
from .thresholds import (
    NeymanPearson,
    PowerThreshold,
    SwitchRule,
    tune_hysteresis,
    tune_power_threshold,
)

_SAMPLE_BLOCKS = 2000

LEGEND = (
    "NP is neyman_pearson, the paper's protocol with the codebook {codebook}. Differences are in "
    "reward, paired by episode, with 95% intervals. Gap closed: the share of the way from NP to "
    "{bound}. 5th pct: of the throughput of single blocks. Switches: changes of state in a hundred "
    "blocks. Pilots: the share of symbols spent on them. LoS acc: the share of blocks that were "
    "OFF with LoS or ON without. oracle switches NP's protocol with hindsight, so it bounds only "
    "policies that do no more than switch."
)


def _for(task: Task, rule: SwitchRule) -> Rule:
    """The rule, for the task's observations."""
    return replace(
        rule, sees_state=task.scenario.switch_cost > 0, ue_memory=task.scenario.ue_memory
    )


def _threshold(tune: Callable[[Task], float]) -> Baseline:
    return Baseline(tune=lambda task: _for(task, PowerThreshold(tune(task))), where=_naming_states)


def _naming_states(task: Task) -> Task:
    """With the actions OFF and ON. A user's wrappers still see those of the user's own mode."""
    if task.action_mode != "threshold":
        return task
    if wrapping := task.wrapping:
        # What comes out of the first is not played, since a baseline acts beneath the wrappers.
        inner = partial(TransformAction, func=lambda _: 0, action_space=switch_actions("threshold"))
        outer = partial(
            TransformAction,
            func=lambda on: np.array([2 * on - 1], np.float32),
            action_space=switch_actions("switch"),
        )
        wrapping = replace(wrapping, wrappers=(inner, *wrapping.wrappers, outer))
    return replace(task, action_mode="switch", wrapping=wrapping)


def _remembering(task: Task) -> Task:
    """A user's wrappers may rely on the size of the observation."""
    if not task.scenario.ue_memory:
        task = replace(task.changed({"ue_memory": True}), wrapping=None)
    return _naming_states(task)


def _oracle(task: Task, episodes: EpisodeSet, traces: Mapping[str, Trace]) -> Trace:
    """The best sequence of always OFF's and always ON's blocks, chosen with hindsight."""
    scenario, off, on = task.scenario, traces["always_off"], traces["always_on"]
    gains = on.throughput - scenario.on_cost - off.throughput
    gains[np.arange(episodes.blocks) >= episodes.counted[:, None]] = 0
    better = np.array([best_states(gain, scenario.switch_cost) for gain in gains])
    throughput = np.where(better, on.throughput, off.throughput)
    return charged(scenario, throughput, better, np.where(better, on.pilots, off.pilots))


def protocol(name: str, **traits: Any) -> Baseline:
    """One of `bdris_gym.protocols`, which meets the same channels outside the env."""
    return Baseline(compute=lambda task, episodes, _: play_protocol(name, task, episodes), **traits)


BASELINES = {
    "neyman_pearson": Baseline(tune=lambda task: _for(task, NeymanPearson(task.action_mode))),
    "always_off": _threshold(lambda task: -math.inf),
    "always_on": _threshold(lambda task: math.inf),
    "power_threshold": _threshold(lambda task: tune_power_threshold(task.switch())[0]),
    "hysteresis": Baseline(
        tune=lambda task: _for(task, tune_hysteresis(task.switch())),
        where=_naming_states,
        usual=lambda scenario: scenario.switch_cost > 0,
    ),
    "memory_rule": Baseline(
        tune=lambda task: _for(task, tune_memory_rule(task.switch())),
        where=_remembering,
        yields_name=True,
    ),
    "oracle": Baseline(compute=_oracle, needs=("always_off", "always_on"), foresees=True),
    "always_on_protocol": protocol("always_on_protocol", usual=lambda scenario: False),
    "perfect_csi": protocol("perfect_csi", foresees=True, usual=lambda scenario: False),
}


def pilot_score(bound: str, played: Played, name: str, common: Score) -> Score:
    """`bound` is the row that bounds the env's policies."""
    trace, kept = played.traces[name], played.episodes.kept
    on, los = kept(trace.ris_on), played.traces["neyman_pearson"].los
    pilot_shares = kept(trace.pilots) / played.task.scenario.coherence_symbols
    is_bound = name in (bound, "perfect_csi") and _is_unbeaten(played, common.reward)
    return replace(
        common,
        bound=is_bound,
        on_share=float(on.mean()),
        switches_per_100=float(100 * kept(switches(trace.ris_on)).mean()),
        pilot_overhead=float(pilot_shares.clip(max=1).mean()),
        los_accuracy=None if los is None else float(np.mean(on != kept(los))),
    )


def _is_unbeaten(played: Played, reward: float) -> bool:
    """`oracle` bounds only switching, and `best_codeword` only its own codebook.

    A row with another protocol or codebook can beat them, and they are then shown as any other.
    """
    others = (trace for name, trace in played.traces.items() if name not in played.foreseeing)
    return all(reward >= played.episodes.kept(trace.reward).mean() - 1e-9 for trace in others)


def _score(played: Played, name: str, common: Score) -> Score:
    score = pilot_score("oracle", played, name, common)
    if not played.task.scenario.switch_cost:
        return score
    mean, interval = played.lead(name, "hysteresis")
    return replace(score, hysteresis_difference=mean, hysteresis_difference_interval=interval)


def _warnings(played: Played) -> list[str]:
    scenario, kept, warnings = played.task.scenario, played.episodes.kept, []
    tc = scenario.coherence_symbols
    if full := [name for name, trace in played.traces.items() if kept(trace.pilots).max() >= tc]:
        warnings.append(
            f"The pilots of {', '.join(full)} fill the block of {count_of(tc, 'symbol')}, and then "
            "no data is sent, so a lead over them means little. Raise coherence_symbols, or use "
            "fewer codewords."
        )
    if (los := played.traces["neyman_pearson"].los) is None:
        return warnings
    world = open_world(scenario)
    fix = "Raise blocked_fraction, or play more episodes."
    if world.timeline:
        fix = "Use several recordings together, or one with blockage in each of its parts."
    sampled = world.sample(Streams(TUNING), _SAMPLE_BLOCKS).los
    if kept(los).all():
        warnings.append(
            f"No block that was played is blocked, so there is nothing to rescue. {fix}"
        )
    elif scenario.blockage_trace and kept(los).mean() < 0.1:
        warnings.append(
            "Nearly every block that was played is blocked. A lasting change of the trace's level, "
            "as from one cell to the next, counts as blockage too. If that is the cause, pick one "
            "cell's rows, as in log.csv:RSRP:cell=11, or remove the trend from the file."
        )
    elif world.timeline and sampled is not None and sampled.all():
        warnings.append(
            "Next to no block of the training part is blocked, so the baselines are not tuned for "
            f"the blockage that was played. {fix}"
        )
    return warnings


def _defaults(algo: str, scenario: Scenario) -> dict[str, Any]:
    continuous = {"steps": 300_000, "batch_size": 512, "train_freq": 1}
    dqn = {"exploration_final_eps": 0.1, "learning_rate": 1e-3} if scenario.ue_memory else {}
    tuned: dict[str, dict[str, Any]] = {"ppo": {}, "dqn": dqn, "sac": continuous, "td3": continuous}
    return tuned[algo] | {"gamma": _gamma(algo, scenario)} if algo in tuned else {}


def _gamma(algo: str, scenario: Scenario) -> float:
    if scenario.ue_memory and scenario.on_cost:  # finding out what the panel gives has a price
        return 0.9 if algo == "ppo" else 0.8
    if scenario.switch_cost:  # a switch pays off over the blockage that it begins
        return 0.8
    if scenario.ue_memory:  # a block ON shows the UE what the panel gives
        return 0.2 if algo == "dqn" else 0.5
    return 0.0


def _peak(scenario: Scenario, seen: np.ndarray) -> np.ndarray:
    return seen[:, switch_layout(scenario.num_antennas)["peak"]]


def _is_raw(scenario: Scenario, seen: np.ndarray) -> bool:
    """The peak repeats a pilot's power."""
    pilots = seen[:, switch_layout(scenario.num_antennas)["pilots"]]
    return np.allclose(_peak(scenario, seen), pilots.max(axis=1), atol=1e-4)


RECORD = EnvRecord(
    id=SWITCH,
    continuous_mode="threshold",
    has_ue_memory=True,
    baselines=BASELINES,
    sends_pilots=True,
    reference="neyman_pearson",
    gap=("neyman_pearson", "oracle"),
    kept=("ris_on", "pilots", "los"),
    score=_score,
    warnings=_warnings,
    legend=lambda scenario: LEGEND.format(codebook=scenario.ris_codebook, bound="oracle"),
    defaults=_defaults,
    level=_peak,
    is_raw=_is_raw,
)
