"""Takes a user's policy into the task that it is to play, or says why it cannot play there."""

import contextlib
import copy
import inspect
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gymnasium import spaces

from bdris_gym import InputError, Scenario
from bdris_gym.settings import with_sizes

from ..envs import record_of, refuse_env_object
from ..envs.record import as_baseline
from ..play.episodes import TUNING
from ..play.loop import Player
from ..play.rule import Rule
from ..play.task import Task
from ..play.wrapped import describe
from .foreign import as_agent, is_ours, takes, vec_normalize_of
from .origin import Origin, origin_of, transfer
from .panel import PanelPolicy


class Entrant(NamedTuple):
    player: Player
    trained_with: dict[str, Any]  # its values of the keys that have others here
    warnings: list[str]
    leaks: bool  # whether it may have trained on the blocks that are scored


def named_policies(policies: Any) -> dict[str, Any]:
    """By names that are text. A lone policy is called `mine`, and a lone run by its folder."""
    if policies is None or isinstance(policies, Mapping):
        named = {str(name): each for name, each in (policies or {}).items()}
        if len(named) < len(policies or {}):
            raise InputError("Two policies have names that read the same. Rename one.")
        return named
    if isinstance(policies, str) and policies.strip().lower().endswith("-v0"):
        raise InputError(f"The policies come first. Write evaluate(env={policies!r}).")
    if isinstance(policies, str | os.PathLike):
        return {Path(policies).resolve().name: policies}
    refuse_env_object(policies)
    if callable(policies) or hasattr(policies, "predict") or hasattr(policies, "block"):
        return {"mine": policies}
    if isinstance(policies, list | tuple) and not policies:
        return {}
    raise InputError("Give each policy a name, as in evaluate({'ppo': model, 'mine': function}).")


def take(name: str, policy: Any, task: Task, swept: Collection[str], needed: bool) -> Entrant:
    """A trained policy is not warned of other values of the `swept` keys.

    If the wrappers are `needed` by some policy, one that trained without them plays beneath them.
    """
    origin = origin_of(policy)
    if origin:
        _check_origin(name, origin, task)
    beneath = needed and not origin.wrappers if origin else isinstance(policy, Rule)
    policy = for_scenario(name, policy, task.scenario)
    if beneath:
        task = as_baseline(task, policy).task
    task = _in_its_own_terms(policy, origin, task)
    envs = record_of(task.env).unplayed(task).make(1, "all")
    _check_kind(name, policy, task, envs)
    _check_spaces(name, policy, envs)
    _check_scaling(name, policy, task)

    moved, changed = transfer(origin, task), origin.changed_files(task) if origin else []
    warnings = [
        f"The file {getattr(task.scenario, key)} has changed since {name} was trained on it, so "
        f"{name} may have trained on the blocks that are scored. Restore the file, or train again."
        for key in changed
    ]
    if origin:
        warnings += [f"{name}: {text}" for text in getattr(policy, "weaknesses", list)()]
        if task.wrapping and origin.wrappers not in (None, task.wrapping.names):
            now = task.wrapping.names
            warnings.append(f"{name} was trained under {origin.wrappers}, but plays under {now}.")
    warnings += moved.warnings(name, swept)
    # A design is a function, and may keep a state as any other.
    agent = policy.for_one if isinstance(policy, PanelPolicy) else as_agent(name, policy, envs)
    player = Player(task, agent)
    return Entrant(player, moved.site | moved.conditions, warnings, bool(changed))


def unused(policy: Any) -> Any:
    """A copy of a callable, whose state then reaches no other play. A closure cannot be copied."""
    if isinstance(policy, PanelPolicy) or (callable(policy) and not hasattr(policy, "predict")):
        with contextlib.suppress(Exception):  # an object may hold anything, such as an open file
            return copy.deepcopy(policy)
    return policy


def for_scenario(name: str, policy: Any, scenario: Scenario) -> Any:
    """What the policy's `for_scenario` gives, unless that would leave the user's own code out."""
    method = inspect.getattr_static(policy, "for_scenario", None)  # not one that is passed on
    inherited = getattr(method, "__module__", "").startswith(__name__.partition(".")[0] + ".")
    if method is None or (inherited and not is_ours(policy)):
        return policy
    if (made := policy.for_scenario(scenario)) is None:
        raise InputError(f"for_scenario of {name} returned None. Return the policy to play there.")
    return made


def _in_its_own_terms(policy: Any, origin: Origin | None, task: Task) -> Task:
    """The task with the actions and the observations that the policy was made for."""
    record = record_of(task.env)
    if wrapping := task.wrapping:  # which were tried on one kind of observation and action
        if origin and "obs_rms" in origin.statistics:
            # Observations are scaled as in training. Rewards keep the scale that all rows share.
            seen = {"obs_rms": origin.statistics["obs_rms"]}
            return replace(task, wrapping=wrapping.keeping(seen) or wrapping)
        return task
    if origin:
        task = replace(task, action_mode=origin.scenario["action_mode"])
    for key in record.own_keys if hasattr(policy, "observation_space") else ():
        other = task.changed({key: not getattr(task.scenario, key)})
        offered = record.unplayed(other).single("all").observation_space
        if offered.shape == policy.observation_space.shape:
            return other
    return task


def _check_origin(name: str, origin: Origin, task: Task) -> None:
    """What a loaded run's own record shows not to fit."""
    trained = with_sizes(origin.scenario)
    if origin.wrappers and not task.changed_by_wrappers:
        raise InputError(
            f"{name} was trained under the wrappers {origin.wrappers}, which change what it sees "
            "or does. Give them again, from Python: bdris_agents.evaluate(…, wrappers=[…])."
        )
    if task.changed_by_wrappers or trained["algo"] == "gradient":
        return
    for key in record_of(task.env).size_keys:
        if trained[key] != (asked := getattr(task.scenario, key)):
            raise InputError(
                f"{name} does not fit this scenario: it was trained with {key} = {trained[key]}, "
                f"which sets the size of its network, but the scenario has {asked}. Use a scenario "
                "with the same, or train on this one."
            )


def _check_kind(name: str, policy: Any, task: Task, envs: Any) -> None:
    if isinstance(policy, PanelPolicy):
        if task.env != policy.env:
            raise InputError(f"{name} sets Θ from known channels. Evaluate it in {policy.env}.")
        unused(policy).predict(
            envs.reset(seed=TUNING)[0]
        )  # so a wrong Θ is refused before any play
    if hasattr(policy, "predict"):
        return
    if not callable(policy):
        raise InputError(
            f"{policy!r} is not a policy. Give a function from an observation to an action, an "
            "object with predict or block(link), or the path of a run folder."
        )
    if not takes(policy, 1):
        raise InputError(
            f"{name} cannot be called with one observation. If it is a function from the channels "
            "to Θ, give bdris_agents.panel_policy(design), with design(h, H1, h2, scenario)."
        )


def _check_spaces(name: str, policy: Any, envs: Any) -> None:
    offered, taken = envs.single_observation_space, envs.single_action_space
    seen = getattr(policy, "observation_space", offered)
    if seen.shape != offered.shape:
        frames = math.prod(seen.shape or ()) // math.prod(offered.shape)
        if frames > 1 and not origin_of(policy) and seen.shape == (frames * offered.shape[0],):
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
    actions = getattr(policy, "action_space", taken)
    # OFF and ON are the first two actions of `combined` too.
    if actions != taken and (actions, taken) != (spaces.Discrete(2), spaces.Discrete(7)):
        bounds = ", with other bounds" * (describe(actions) == describe(taken))
        raise InputError(
            f"{name} acts in {describe(actions)}, but this env takes {describe(taken)}{bounds}. "
            "Evaluate it with the env, the action_mode and the wrappers that it was made for."
        )


def _check_scaling(name: str, policy: Any, task: Task) -> None:
    """Refuses a policy that would see its observations on another scale than in training."""
    origin, wrapping = origin_of(policy), task.wrapping
    scales = wrapping and not wrapping.scores_only and wrapping.statistics.get("obs_rms")
    if scales and not (origin and origin.statistics.get("obs_rms") == scales):
        raise InputError(
            f"{name} brings no statistics for the wrapper that normalises its observations, and "
            "any but those of its training would spoil its score. Give a wrapper that holds its "
            "own obs_rms and has update_running_mean=False, or leave the wrapper out."
        )
    if task.changed_by_wrappers or vec_normalize_of(policy):
        return
    load = "load it with that: PPO.load(zip, env=VecNormalize.load(file, envs))"
    # Stable-Baselines3 keeps the last observation, unless the model is loaded with an env.
    if (last := getattr(policy, "_last_obs", None)) is not None:
        if not record_of(task.env).is_raw(task.scenario, last):
            raise InputError(
                f"{name} was trained on changed observations. Give its wrappers or, if it was "
                f"under VecNormalize, {load}."
            )
    # A model with a rollout buffer keeps an original one only under VecNormalize. Others always do.
    elif (
        hasattr(policy, "rollout_buffer")
        and getattr(policy, "_last_original_obs", None) is not None
    ):
        raise InputError(
            f"{name} was trained under VecNormalize, so {load}. If that scaled only the rewards, "
            "load it with no env: PPO.load(zip)."
        )
