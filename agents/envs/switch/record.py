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
from bdris_gym.physics import best_states
from bdris_gym.worlds import radio_warnings

from ...play.episodes import EpisodeSet
from ...play.loop import Trace
from ...play.task import Task
from ..columns import lead_over
from ..record import Baseline, EnvRecord
from . import pilots
from .memory_rule import tune_memory_rule
from .pilots import SWITCH, charged, protocol, switch_task
from .thresholds import NeymanPearson, PowerThreshold, tune_hysteresis, tune_power_threshold


def _observing(task: Task) -> dict[str, Any]:
    """The fields of a rule that say what it observes."""
    scenario = task.scenario
    kind = {"sees_state": scenario.switch_cost > 0, "ue_memory": scenario.ue_memory}
    return kind | {"antennas": scenario.num_antennas}


def _threshold(tune: Callable[[Task], float]) -> Baseline:
    return Baseline(
        tune=lambda task: PowerThreshold(tune(task), **_observing(task)), where=_naming_states
    )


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


BASELINES = {
    "neyman_pearson": Baseline(
        tune=lambda task: NeymanPearson(task.action_mode, **_observing(task))
    ),
    "always_off": _threshold(lambda task: -math.inf),
    "always_on": _threshold(lambda task: math.inf),
    "power_threshold": _threshold(lambda task: tune_power_threshold(switch_task(task))[0]),
    "hysteresis": Baseline(
        tune=lambda task: replace(tune_hysteresis(switch_task(task)), **_observing(task)),
        where=_naming_states,
        usual=lambda scenario: scenario.switch_cost > 0,
    ),
    "memory_rule": Baseline(
        tune=lambda task: replace(tune_memory_rule(switch_task(task)), **_observing(task)),
        where=_remembering,
        yields_name=True,
    ),
    "oracle": Baseline(compute=_oracle, needs=("always_off", "always_on"), foresees=True),
    "always_on_protocol": protocol("always_on_protocol", usual=lambda scenario: False),
    "perfect_csi": protocol("perfect_csi", foresees=True, usual=lambda scenario: False),
}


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
    own_keys=("ue_memory",),
    calibrated=pilots.calibrated,
    unplayed=pilots.unplayed,
    baselines=BASELINES,
    references=("always_on_protocol", "perfect_csi"),
    play_protocol=pilots.play_protocol,
    kept=("ris_on", "pilots", "los"),
    reference="neyman_pearson",
    short_reference="NP",
    gap=("neyman_pearson", "oracle"),
    bounds=("oracle", "perfect_csi"),
    columns=(
        lead_over("hysteresis", where=lambda played: played.task.scenario.switch_cost),
        *pilots.COLUMNS,
    ),
    state=lambda name, trace: None if name == "always_off" else ("ON", trace.ris_on),
    setting_warnings=radio_warnings,
    warnings=pilots.report_warnings,
    legend=lambda scenario: pilots.legend(scenario.ris_codebook, "oracle") + pilots.OF_THE_ORACLE,
    defaults=_defaults,
    logged=(pilots.ON_SHARE,),
    shipped=lambda scenario: "switch_memory" if scenario.ue_memory else "switch",
    level=_peak,
    is_raw=_is_raw,
)
