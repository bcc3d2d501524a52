"""The baselines of each env, by name."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from bdris_gym import InputError, Scenario
from bdris_gym.errors import unknown

from ..task import BEAM, SWITCH, TRACK, Task
from .panels import DesignedPanel, RandomPanel
from .rules import NeymanPearson, PowerThreshold, Rule, Tracker
from .tuning import tune_hysteresis, tune_power_threshold, tune_tracker

SWITCH_BASELINES = ("neyman_pearson", "always_off", "always_on", "power_threshold", "hysteresis")
BEAM_BASELINES = ("closed_form", "optimiser", "diagonal_optimiser", "random")


class Player(NamedTuple):
    """A policy, with the task whose observations and actions it speaks."""

    task: Task
    agent: Any
    bare: bool = False  # it plays under the task's wrappers, which only score it
    off: bool = False  # it is scored on what the env says that the panel's OFF state would give


def make_baseline(name: str, env: Any) -> Rule:
    """A baseline for `env`, tuned to its scenario, with Stable-Baselines3's `predict`.

    BDRIS-Switch-v0 has `neyman_pearson`, `always_off`, `always_on`, `power_threshold` and
    `hysteresis`. BDRIS-Track-v0 has `tracker` and `always_off`. BDRIS-Beam-v0 has `closed_form`,
    `optimiser`, `diagonal_optimiser` and `random`. `env` is a single or vector env of Gymnasium,
    or a VecEnv of Stable-Baselines3.
    """
    scenario = _attribute(env, "scenario")
    if not isinstance(scenario, Scenario):
        raise InputError(f"{env!r} is not an env of bdris-gym. Give one from gym.make.")
    if _attribute(env, "normalized_pfa") is None:
        return _beam_rule(name, scenario)
    action_mode = _attribute(env, "action_mode")
    if action_mode is None:
        if name not in ("tracker", "always_off"):
            raise InputError(f"{TRACK} has no baseline {name!r}. Use tracker or always_off.")
        resting = Tracker(rest_above=-math.inf, rest_for=math.inf)
        return tune_tracker(Task(TRACK, scenario)) if name == "tracker" else resting
    return _switch_rule(name, Task(SWITCH, scenario, action_mode))


def _attribute(env: Any, name: str) -> Any:
    """An attribute of the env under any wrappers, or of the first of several; else None."""
    env = getattr(env, "unwrapped", env)
    if hasattr(env, "get_attr"):
        # Reading an attribute that a subprocess lacks would end it, so it is asked first.
        if hasattr(env, "has_attr"):
            found = env.has_attr(name)
        else:
            found = env.call("has_wrapper_attr", name)[0]
        return env.get_attr(name)[0] if found else None
    return getattr(env, name, None)


def baselines(task: Task) -> dict[str, Player]:
    """Every baseline of a report on `task`. All of them meet the same channels."""
    players = _beam_baselines(task) if task.env == BEAM else _pilot_baselines(task)
    if task.wrappers and task.wrappers_keep_actions():
        for name, (own, rule, _, off) in players.items():
            if own.env == task.env and not off:
                players[name] = Player(replace(own, wrappers=task.wrappers), rule, bare=True)
    return players


def _beam_baselines(task: Task) -> dict[str, Player]:
    bare = Task(BEAM, task.scenario)
    players = {name: Player(bare, _beam_rule(name, task.scenario)) for name in BEAM_BASELINES}
    return players | {"without_ris": Player(bare, RandomPanel(task.scenario), off=True)}


def _beam_rule(name: str, scenario: Scenario) -> Rule:
    if name == "without_ris":
        raise InputError(f"No action of {BEAM} turns the panel OFF. Read info['throughput_off'].")
    if name not in BEAM_BASELINES:
        raise unknown("baseline", name, BEAM_BASELINES)
    if name == "random":
        return RandomPanel(scenario)
    return DesignedPanel(scenario, name != "closed_form", name == "diagonal_optimiser")


def _pilot_baselines(task: Task) -> dict[str, Player]:
    scenario, paper = task.scenario, task.switch()
    if task.env == TRACK:
        groups = 1 if scenario.diagonal_only else scenario.group_size
        paper = task.switch(ris_codebook="orthogonal", group_size=groups)
    names = [name for name in SWITCH_BASELINES if name != "hysteresis" or scenario.switch_cost]
    players = {name: Player(paper, _switch_rule(name, paper)) for name in names}
    if task.env == TRACK:
        codebook = task.scenario.ris_codebook
        if codebook != "orthogonal":
            # A full sweep pays for every beam, so it gets the grid that serves it best.
            factors = range(1, task.scenario.steered_oversampling + 1)
            grids = [task.switch(steered_oversampling=factor) for factor in factors]
            swept, suffix = task.switch(), "own_codebook"
            if codebook == "steered":
                swept, suffix = max(grids, key=lambda grid: tune_power_threshold(grid)[1]), codebook
            for name in ("neyman_pearson", "power_threshold"):
                players[f"{name}_{suffix}"] = Player(swept, _switch_rule(name, swept))
        bare = Task(TRACK, task.scenario)
        players["tracker"] = Player(bare, tune_tracker(bare))
    return players


def _switch_rule(name: str, task: Task) -> Rule:
    mode, sees_state = task.action_mode, task.scenario.switch_cost > 0
    if name == "neyman_pearson":
        return NeymanPearson(mode, sees_state)
    if name == "power_threshold":
        return PowerThreshold(mode, tune_power_threshold(task.switch())[0], sees_state)
    if name == "hysteresis":
        return replace(tune_hysteresis(task.switch()), action_mode=mode, sees_state=sees_state)
    if name in ("always_off", "always_on"):
        return PowerThreshold(mode, math.inf if name == "always_on" else -math.inf, sees_state)
    raise unknown("baseline", name, SWITCH_BASELINES)
