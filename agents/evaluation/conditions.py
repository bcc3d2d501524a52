"""Describes what an evaluation was run on, so that it can be judged and repeated."""

import warnings
from typing import Any

from bdris_gym import InputWarning
from bdris_gym.errors import name_of
from bdris_gym.worlds import (
    NAMED_SCENARIOS,
    base_of,
    channel_file,
    open_world,
    trace_of,
    users_on_offer,
    world_warnings,
)

from ..envs import record_of
from ..envs.columns import Played
from ..play.episodes import HELD_OUT, keys_for_an_interval
from .resolve import Job

_SILENT = 1e-4


def describe_conditions(job: Job, played: Played) -> dict[str, Any]:
    """What results.json says beside the scores. It warns of what the play has shown."""
    task, episodes, record = played.task, played.episodes, record_of(played.task.env)
    texts = record.warnings(played)
    if not texts and max(played.mean(each.throughput) for each in played.traces.values()) < _SILENT:
        scenario = task.scenario
        texts = [
            f"No row reaches {_SILENT:g} bit/s/Hz, at {scenario.tx_power_dbm:.4g} dBm against a "
            f"noise of {scenario.noise_dbm:.4g} dBm. Check the signs, the units and the loss."
        ]
    for text in texts:
        warnings.warn(text, InputWarning, stacklevel=1)
    # Only a file's channels do not come of the seed.
    unreached = episodes.seeds.start >= HELD_OUT or bool(task.scenario.channels)
    env = record.unplayed(task).single("all").unwrapped
    conditions = {
        "env": task.env,
        "reference": record.reference,
        "episodes": len(episodes),
        "episode_blocks": episodes.blocks,
        "first_seed": episodes.seeds.start,
        "held_out": unreached and not job.leaks,
        "warnings": [
            *record.setting_warnings(task.scenario),
            *world_warnings(task.scenario),
            *env.key_warnings,
            *job.warnings,
            *texts,
        ],
        "scenario": task.scenario.model_dump(mode="json"),
        **_key_roles(job, env.unused_keys),
        **record.facts(task.scenario),
    }
    if left_out := [name for name in record.usual(task.scenario) if name not in job.baselines]:
        conditions["left_out"] = left_out
    if played.unrivalled:
        conditions["unrivalled"] = list(played.unrivalled)
    if record.continuous_mode:
        conditions["action_mode"] = task.action_mode
    given = {"world": task.scenario.world, "wrappers": task.wrapping and task.wrapping.wrappers}
    if own := {key: name_of(part) for key, part in given.items() if part}:
        conditions["own"] = own
    if task.scenario.blockage_trace:
        trace = trace_of(task.scenario)
        conditions |= {"trace_column": trace.column, "trace_summary": trace.summary}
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
        if not episodes.has_interval:
            conditions["keys_for_an_interval"] = keys_for_an_interval(task, episodes.part)
        if (los := played.traces[record.reference].los) is not None:
            conditions["blocked_share"] = float(1 - episodes.kept(los).mean())
    return conditions


def _key_roles(job: Job, unused: set[str]) -> dict[str, Any]:
    """Which keys act on no row, and which others differ from the scenario that was named."""
    record, scenario = record_of(job.task.env), job.task.scenario
    if job.protocols or set(job.baselines) & set(record.references):
        unused = unused - {"group_size"}  # a protocol may use the groups, whatever the codebook
    unused, keys = unused.difference(record.keys_of_other_rows), scenario.model_dump()
    brought = set()  # by a file or a world, and so chosen by no user
    if not scenario.is_modelled:
        brought = {"num_antennas", "num_elements"}
        if (file := channel_file(scenario)) and file.panel_columns:
            brought.add("panel_columns")
        if scenario.users.stop == users_on_offer(scenario):
            brought.add("num_users")

    def changed(name: str | None) -> list[str]:
        base = record.load_scenario(name).model_dump()
        return [key for key in keys if keys[key] != base[key] and key not in unused | brought]

    name = base_of(job.source)
    if name is None and job.source is not None:  # a run keeps no name, so take the nearest
        name = min([None, *NAMED_SCENARIOS], key=lambda each: len(changed(each)) + bool(each))
    return {
        "named_scenario": name,
        "changed_keys": changed(name),
        "unused_keys": [key for key in keys if key in unused],
    }
