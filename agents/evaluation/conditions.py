"""Describes what an evaluation was run on, so that it can be judged and repeated."""

import warnings
from collections.abc import Iterator
from typing import Any

from bdris_gym import InputWarning
from bdris_gym.errors import name_of
from bdris_gym.files import load_blockage_trace
from bdris_gym.worlds import (
    NAMED_SCENARIOS,
    ScenarioSource,
    base_of,
    file_doubts,
    open_world,
    radio_doubts,
    site_differences,
    users_on_offer,
)

from ..envs import record_of
from ..envs.record import Played
from ..episodes import HELD_OUT
from ..playing import Player
from ..task import RECORDING_KEYS


def describe_conditions(played: Played, source: ScenarioSource) -> dict[str, Any]:
    """What results.json says beside the scores. It also gives the warnings that it lists."""
    task, episodes, record = played.task, played.episodes, record_of(played.task.env)
    leaks = [doubt for each in played.players.items() for doubt in _changed_files(*each)]
    misfits = [doubt for each in played.players.items() for doubt in _misfits(*each)]
    doubts = [*leaks, *misfits, *record.doubts(played)]
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=5)
    # Only a file's channels do not come of the seed.
    unreached = episodes.seeds.start >= HELD_OUT or bool(task.scenario.channels)
    env = task.single("all").unwrapped
    conditions = {
        "env": task.env,
        "reference": record.reference,
        "episodes": len(episodes),
        "episode_blocks": episodes.blocks,
        "first_seed": episodes.seeds.start,
        "held_out": unreached and not leaks,
        "warnings": [
            *(radio_doubts(task.scenario) if record.sends_pilots else ()),
            *file_doubts(task.scenario),
            *env.key_doubts,
            *doubts,
        ],
        "scenario": task.scenario.model_dump(mode="json"),
        **_key_roles(played, source, env.unused_keys),
        **record.facts(task.scenario),
    }
    if record.continuous_mode:
        conditions["action_mode"] = task.action_mode
    given = {"world": task.scenario.world, "wrappers": task.wrapping and task.wrapping.wrappers}
    if own := {key: name_of(part) for key, part in given.items() if part}:
        conditions["own"] = own
    if task.scenario.blockage_trace:
        conditions["trace_column"] = load_blockage_trace(task.scenario.blockage_trace).column
    conditions |= {f"{key}_sha256": digest for key, digest in task.digests}
    if timeline := open_world(task.scenario, episodes.part).timeline:
        parts = {part: timeline.parts[part] for part in ("train", "validation", "test")}
        span = timeline.played
        conditions |= {
            "held_out": conditions["held_out"] and span.start >= parts["validation"].stop,
            "channel_parts": {part: [each[0], each[-1]] for part, each in parts.items()},
            "evaluated_blocks": [span[0], span[-1]],
            "stretches": int(episodes.stretch.max() + 1),
            "has_intervals": episodes.has_interval,
        }
    return conditions


def _key_roles(played: Played, source: ScenarioSource, unused: set[str]) -> dict[str, Any]:
    """Which keys act on no row, and which others differ from the scenario that `source` names."""
    record, scenario = record_of(played.task.env), played.task.scenario
    if set(played.traces) - {*played.players, *record.derived}:
        unused = unused - {"group_size"}  # a protocol may use the groups, whatever the codebook
    keys = scenario.model_dump()
    brought = set()  # by a file or a world, and so chosen by no user
    if not scenario.is_modelled:
        brought = {"num_antennas", "num_elements"}
        if scenario.users.stop == users_on_offer(scenario):
            brought.add("num_users")

    def changed(name: str | None) -> list[str]:
        base = record.load_scenario(name).model_dump()
        return [key for key in keys if keys[key] != base[key] and key not in unused | brought]

    name = base_of(source)
    if name is None and source is not None:  # a run keeps no name: take the shortest description
        name = min([None, *NAMED_SCENARIOS], key=lambda each: len(changed(each)) + bool(each))
    return {
        "named_scenario": name,
        "changed_keys": changed(name),
        "unused_keys": [key for key in keys if key in unused],
    }


def _changed_files(name: str, player: Player) -> Iterator[str]:
    """Why a run may have trained on the blocks that are scored."""
    if not (origin := getattr(player.agent, "origin", None)):
        return
    for key, digest in player.task.digests:
        path = getattr(player.task.scenario, key)
        same_path = key in RECORDING_KEYS and path == origin.scenario[key]
        if same_path and origin.digests.get(key, digest) != digest:
            yield (
                f"The file {path} has changed since {name} was trained on it, so {name} may have "
                "trained on the blocks that are scored. Restore the file, or train again."
            )


def _misfits(name: str, player: Player) -> Iterator[str]:
    """How a policy plays in other conditions than it was trained in."""
    origin, wrapping = getattr(player.agent, "origin", None), player.task.wrapping
    scales = wrapping and not wrapping.scores_only and wrapping.statistics.get("obs_rms")
    if scales and not (origin and origin.statistics.get("obs_rms") == scales):
        yield (
            f"{name} brings no statistics for the wrapper that normalises its observations, so "
            "they were measured by random play. To keep its own, give a wrapper that holds them "
            "and has update_running_mean=False."
        )
    if not origin:
        return
    yield from (f"{name}: {doubt}" for doubt in getattr(player.agent, "doubts", list)())
    if wrapping and origin.wrappers not in (None, wrapping.names):
        yield f"{name} was trained under {origin.wrappers}, but plays under {wrapping.names}."
    elif origin.wrappers and not player.task.changed_by_wrappers:  # lambdas all have one name
        yield (
            f"{name} was trained under {origin.wrappers}, which changed what it sees or does, but "
            "these wrappers seem to change only the reward. Give those of its training."
        )
    # A key that varies over a mix is one that the run has learned not to count on.
    sites = [origin.scenario | member for member in origin.scenario["mix"] or [{}]]
    found = [site_differences(site, player.task.scenario, origin.digests) for site in sites]
    fixed = [key for key in found[0] if all(site.get(key) == sites[0].get(key) for site in sites)]
    if keys := [key for key in fixed if all(key in others for others in found)]:
        yield (
            f"{name} was trained at another site, with other values of {', '.join(keys)}. Its row "
            "shows how it transfers, while the baselines are tuned here. Train it here to compare "
            "the methods."
        )
