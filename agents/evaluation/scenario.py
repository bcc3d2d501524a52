"""Settles the env and the scenario of an evaluation, from its arguments and its trained agents."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bdris_gym import InputError, Scenario
from bdris_gym.settings import read_settings_file
from bdris_gym.worlds import NAMED_SCENARIOS, ScenarioSource

from ..envs import ENVS, make_task, record_of
from ..play.task import Task
from ..policies.foreign import is_ours
from ..policies.origin import Origin, origin_of
from ..policies.panel import PanelPolicy

SHIPPED = object()  # as a policy, the agent that ships for the env, whichever that turns out to be


class Setting(NamedTuple):
    task: Task
    source: ScenarioSource  # what a report should name as the scenario
    chosen: set[str]  # the keys that the user set

    @property
    def suits_draws(self) -> bool:
        """Whether single blocks say as much as whole episodes, and no length was asked for."""
        scenario = self.task.scenario
        drawn = scenario.is_modelled and not scenario.blockage_trace
        exact = scenario.csi_error_db is None and "episode_blocks" not in self.chosen
        return record_of(self.task.env).has_draws and drawn and exact


def settle(
    policies: Mapping[str, Any], env: str | None, scenario: ScenarioSource, changes: dict[str, Any]
) -> Setting:
    """A `scenario` that is given replaces those that the agents bring."""
    origins = {n: origin for n, each in policies.items() if (origin := origin_of(each))}
    for name, origin in origins.items():
        first, trained = next(iter(origins)), origin.scenario["env"]
        if env is not None and record_of(env).id != trained:
            raise InputError(
                f"{name} was trained on {trained}, whose observations and actions are not those of "
                f"{record_of(env).id}. Leave --env out."
            )
        if (other := origins[first].scenario["env"]) != trained:
            raise InputError(
                f"The run {first} is for {other} and {name} for {trained}. Evaluate them apart."
            )
    brought = [each.scenario["env"] for each in origins.values()]
    brought += [each.env for each in policies.values() if isinstance(each, PanelPolicy)]
    if not env and policies and all(hasattr(each, "block") for each in policies.values()):
        # Only those baselines are a match for a protocol, and they need the panel's shape to steer.
        rivalling = next(each for each in ENVS if each.rivals_protocols)
        brought += [rivalling.id] * bool(rivalling.load_scenario(scenario, **changes).panel_shape)
    env = env or [*brought, ENVS[0].id][0]

    runs = {name: each for name, each in origins.items() if not each.is_shipped}
    asked = {name: each for name, each in origins.items() if any(each.home)}
    if scenario is not None or not asked:
        setting = Setting(make_task(env, scenario, changes), scenario, _keys_of(scenario, changes))
    else:
        setting = _shared({name: _at_home(name, asked[name], changes) for name in runs or asked})
        for name in asked.keys() - runs.keys() if runs else ():
            wanted, usual = _at_home(name, asked[name], changes).task, make_task(env, None, changes)
            _check_asked(name, wanted, usual, setting.task)
    general = (p is SHIPPED or (is_ours(p) and not p.knows_site()) for p in policies.values())
    return _over_sites(setting) if record_of(env).averages_sites and all(general) else setting


def _at_home(name: str, origin: Origin, changes: dict[str, Any]) -> Setting:
    (source, own), trained = origin.home, origin.scenario
    if changes.keys() & {"channels", "world"} and not origin.is_shipped:
        own = {}
    elif trained.get("world") and not own:
        raise InputError(
            f"The run {name} was trained on the world {trained['world']}, of which it keeps "
            "only the name. Choose a --scenario or, from Python, give evaluate(…, world=…)."
        )
    if origin.is_shipped:
        task = make_task(trained["env"], make_task(trained["env"], source, own).scenario, changes)
        return Setting(task, source, _keys_of(source, own | changes))
    task = _with_its_codebook(name, origin, own | changes)
    for key in origin.changed_files(task):
        if key not in changes:
            path = getattr(task.scenario, key)
            raise InputError(
                f"The file {path} has changed since {name} was trained on it. Restore the file or, "
                f"to score {name} on what it holds now, name it: --set {key}={path}"
            )
    return Setting(task, task.scenario, set(changes))


def _with_its_codebook(name: str, origin: Origin, changes: dict[str, Any]) -> Task:
    """A run's copy of its codebook may have gone, or been replaced, since the agent was loaded."""
    env, source, digest = origin.scenario["env"], origin.home[0], origin.digests.get("ris_codebook")
    if not digest or "ris_codebook" in changes:
        return make_task(env, source, changes)
    original, refusals = origin.scenario["ris_codebook"], []
    for place in ({}, {"ris_codebook": original}):
        try:
            task = make_task(env, source, changes | place)
        except InputError as error:
            refusals.append(error)
        else:
            if dict(task.digests)["ris_codebook"] == digest:
                return task
    if len(refusals) == 2:
        raise refusals[0]
    raise InputError(
        f"The codebook that {name} was trained on is no longer in its folder, nor in {original}. "
        "Give its place as ris_codebook."
    )


def _check_asked(name: str, asked: Task, usual: Task, shared: Task) -> None:
    """What a shipped agent was asked for must not give way to a run's scenario in silence."""
    for key, value in asked.scenario:
        others = (getattr(each.scenario, key) for each in (usual, shared))
        if value not in others and key not in record_of(asked.env).own_keys:
            raise InputError(
                f"{name} was asked for with {key} = {value}, but the runs have "
                f"{getattr(shared.scenario, key)}. Choose one with --scenario or --set."
            )


def _shared(settings: dict[str, Setting]) -> Setting:
    first, (task, *_) = next(iter(settings.items()))
    own = record_of(task.env).own_keys
    for name, (other, *_) in settings.items():
        for key, value in other.scenario:
            digests = [dict(each.digests).get(key) for each in (task, other)]
            copies = key in ("ris_codebook", "world") and digests[0] and digests[0] == digests[1]
            if value != getattr(task.scenario, key) and not copies and key not in own:
                raise InputError(
                    f"The runs have different scenarios: {key} is {getattr(task.scenario, key)} "
                    f"for {first} and {value} for {name}. Choose one with --scenario or --set."
                )
    # Each run plays with its own. The order of the runs must not decide those of other policies.
    return max(settings.values(), key=lambda each: [getattr(each.task.scenario, k) for k in own])


def _keys_of(scenario: ScenarioSource, changes: dict[str, Any]) -> set[str]:
    """Those that the user wrote, and not those of a named scenario beneath them."""
    if isinstance(scenario, Scenario):
        scenario = scenario.given()
    elif isinstance(scenario, str | os.PathLike):
        named = isinstance(scenario, str) and scenario.strip().lower() in NAMED_SCENARIOS
        scenario = {} if named else read_settings_file(Path(scenario).expanduser())
    return {*(scenario or ()), *changes}


def _over_sites(setting: Setting) -> Setting:
    """With the feed drawn afresh, since an interval on one draw of it says little of another."""
    task = setting.task
    if task.scenario.feed_scatter == "fresh" or setting.chosen & {"feed_scatter", "site_seed"}:
        return setting
    return setting._replace(task=task.changed({"feed_scatter": "fresh"}))
