"""Fits a user's policy to the task that it is to play, or says why it cannot play there."""

import contextlib
import inspect
import math
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError, Scenario
from bdris_gym.envs import size_of, switch_layout
from bdris_gym.settings import with_sizes

from ..envs import record_of
from ..envs.record import as_baseline
from ..envs.switch.thresholds import SwitchRule
from ..play.episodes import TUNING
from ..play.loop import Player, Rule, speaks_for, vec_normalize_of
from ..play.task import BEAM, Task
from ..play.wrapped import describe
from ..runs.loading import Origin
from .foreign import Network, is_network, plain
from .panel import PanelPolicy, takes


def adapted(name: str, player: Player) -> Player:
    """The policy as set up for this scenario, in the place that it needs among any wrappers."""
    origin: Origin | None = getattr(player.agent, "origin", None)
    if not player.task.wrapping:  # wrappers are tried on one kind of observation and action
        player = Player(_in_its_own_terms(player, origin), player.agent)
    task, agent = as_baseline(*player) if isinstance(player.agent, Rule) and not origin else player
    if origin:
        _check_origin(name, origin, player)
    agent = for_scenario(name, agent, task.scenario)
    if origin and task.wrapping and "obs_rms" in origin.statistics:
        # Its observations are scaled as in training. Rewards keep the scale that all rows share.
        seen = {"obs_rms": origin.statistics["obs_rms"]}
        task = replace(task, wrapping=task.wrapping.keeping(seen) or task.wrapping)
    return Player(task, _as_network(name, task, agent) if is_network(agent) else agent)


def _as_network(name: str, task: Task, module: Any) -> Any:
    """A module whose `forward` takes one NumPy observation is played as the function that it is."""
    envs = record_of(task.env).unplayed(task).make(1, "all")
    with contextlib.suppress(Exception):  # torch's layers raise several kinds for an array
        if np.shape(plain(module(envs.reset(seed=TUNING)[0][0]))) == envs.single_action_space.shape:
            return module
    return Network(name, module, envs.single_action_space)


def for_scenario(name: str, policy: Any, scenario: Scenario) -> Any:
    """What the policy's `for_scenario` gives, unless that would leave the user's own code out."""
    method = inspect.getattr_static(policy, "for_scenario", None)  # not one that is passed on
    ours = getattr(method, "__module__", "").startswith(__name__.partition(".")[0] + ".")
    if method is None or (ours and not speaks_for(policy, "for_scenario")):
        return policy
    if (made := policy.for_scenario(scenario)) is None:
        raise InputError(f"for_scenario of {name} returned None. Return the policy to play there.")
    return made


def _in_its_own_terms(player: Player, origin: Origin | None) -> Task:
    """The task with the `action_mode` and the `ue_memory` that the policy was made for."""
    (task, agent), record = player, record_of(player.task.env)
    remembers = task.scenario.ue_memory
    if origin and origin.scenario["env"] == task.env:
        task = replace(task, action_mode=origin.scenario["action_mode"])
        remembers = origin.scenario["ue_memory"]
    elif isinstance(agent, SwitchRule):
        remembers = agent.ue_memory
    elif hasattr(agent, "observation_space"):  # a model from elsewhere shows it by its size
        other = switch_layout(
            task.scenario.num_antennas, task.scenario.switch_cost > 0, not remembers
        )
        remembers ^= agent.observation_space.shape == (size_of(other),)
    if not record.has_ue_memory or remembers == task.scenario.ue_memory:
        return task
    return task.changed({"ue_memory": remembers})


def _check_origin(name: str, origin: Origin, player: Player) -> None:
    """What a loaded run's own record shows not to fit."""
    task, trained = player.task, with_sizes(origin.scenario)
    if origin.wrappers and not task.changed_by_wrappers:
        raise InputError(
            f"{name} was trained under the wrappers {origin.wrappers}, which change what it sees "
            "or does. Give them again, from Python: bdris_agents.evaluate(…, wrappers=[…])."
        )
    if task.changed_by_wrappers or trained["env"] != task.env or trained["algo"] == "gradient":
        return
    for key in record_of(task.env).size_keys:
        if trained[key] != (asked := getattr(task.scenario, key)):
            raise InputError(
                f"{name} does not fit this scenario: it was trained with {key} = {trained[key]}, "
                f"which sets the size of its network, but the scenario has {asked}. Use a scenario "
                "with the same, or train on this one."
            )


def check_fit(name: str, player: Player) -> None:
    """Refuses what is no policy, or was made for other observations or actions."""
    task, agent = player
    if not hasattr(agent, "predict") and not callable(agent):
        raise InputError(
            f"{agent!r} is not a policy. Give a function from an observation to an action, an "
            "object with predict or block(link), or the path of a run folder."
        )
    if not hasattr(agent, "predict") and not takes(agent, 1):
        raise InputError(
            f"{name} cannot be called with one observation. If it is a function from the channels "
            "to Θ, give bdris_agents.panel_policy(design), with design(h, H1, h2, scenario)."
        )
    envs = record_of(task.env).unplayed(task).make(1, "all")
    if isinstance(agent, PanelPolicy):
        if task.env != BEAM:
            raise InputError(f"{name} sets Θ from known channels. Evaluate it in {BEAM}.")
        agent.predict(envs.reset(seed=TUNING)[0])  # so that a wrong Θ is refused before any play
    offered, taken = envs.single_observation_space, envs.single_action_space
    seen = getattr(agent, "observation_space", offered)
    if seen.shape != offered.shape:
        if (origin := getattr(agent, "origin", None)) and origin.scenario["env"] != task.env:
            raise InputError(
                f"{name} was trained on {origin.scenario['env']}, whose observations and actions "
                f"are not those of {task.env}. Evaluate it there."
            )
        frames, rest = divmod(math.prod(seen.shape or ()), math.prod(offered.shape))
        if frames > 1 and not rest and not origin and seen.shape == (frames * offered.shape[0],):
            raise InputError(
                f"{name} observes {describe(seen)}, which is {frames} of this env's observations. "
                "If it trained under VecFrameStack, give wrappers=[lambda env: "
                f"FrameStackObservation(env, {frames}, padding_type='zero'), FlattenObservation], "
                "from gymnasium.wrappers. Otherwise use the sizes that it was made for."
            )
        raise InputError(
            f"{name} observes {describe(seen)}, but this env gives {describe(offered)}. Evaluate "
            "it with the env, the array sizes and the kind of switch_cost, zero or not, that it "
            "was made for."
        )
    remembers = task.scenario.ue_memory and record_of(task.env).has_ue_memory
    if isinstance(agent, SwitchRule) and agent.ue_memory != remembers:
        raise InputError(f"{name} was made for another ue_memory. Make it for this env.")
    if getattr(agent, "sees_state", None) == (not task.scenario.switch_cost) and not remembers:
        raise InputError(f"{name} was made for another switch_cost. Make it for this scenario.")
    actions = getattr(agent, "action_space", taken)
    # OFF and ON are the first two actions of `combined` too.
    if actions != taken and (actions, taken) != (spaces.Discrete(2), spaces.Discrete(7)):
        bounds = ", with other bounds" * (describe(actions) == describe(taken))
        raise InputError(
            f"{name} acts in {describe(actions)}, but this env takes {describe(taken)}{bounds}. "
            "Evaluate it with the env, the action_mode and the wrappers that it was made for."
        )
    _check_scaling(name, player)


def _check_scaling(name: str, player: Player) -> None:
    """Refuses a policy that would see its observations on another scale than in training."""
    (task, agent), origin = player, getattr(player.agent, "origin", None)
    wrapping = task.wrapping
    scales = wrapping and not wrapping.scores_only and wrapping.statistics.get("obs_rms")
    if scales and not (origin and origin.statistics.get("obs_rms") == scales):
        raise InputError(
            f"{name} brings no statistics for the wrapper that normalises its observations, and "
            "any but those of its training would spoil its score. Give a wrapper that holds its "
            "own obs_rms and has update_running_mean=False, or leave the wrapper out."
        )
    if task.changed_by_wrappers or vec_normalize_of(agent):
        return
    load = "load it with that: PPO.load(zip, env=VecNormalize.load(file, envs))"
    # Stable-Baselines3 keeps the last observation, unless the model is loaded with an env.
    if (last := getattr(agent, "_last_obs", None)) is not None:
        if not record_of(task.env).is_raw(task.scenario, last):
            raise InputError(
                f"{name} was trained on changed observations. Give its wrappers or, if it was "
                f"under VecNormalize, {load}."
            )
    # A model with a rollout buffer keeps an original one only under VecNormalize. Others always do.
    elif (
        hasattr(agent, "rollout_buffer") and getattr(agent, "_last_original_obs", None) is not None
    ):
        raise InputError(
            f"{name} was trained under VecNormalize, so {load}. If that scaled only the rewards, "
            "load it with no env: PPO.load(zip)."
        )
