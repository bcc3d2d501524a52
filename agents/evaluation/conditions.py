"""Describes what an evaluation was run on, so that it can be judged and repeated."""

from collections.abc import Mapping
from typing import Any

from bdris_gym.errors import name_of
from bdris_gym.settings import names_file
from bdris_gym.worlds import file_doubts, open_world

from ..envs import record_of
from ..episodes import EpisodeSet
from ..playing import Player
from ..scores import MIN_STRETCHES, has_interval
from ..task import RECORDING_KEYS, Task


def describe_conditions(task: Task, episodes: EpisodeSet, doubts: list[str]) -> dict[str, Any]:
    """`doubts` are reasons why a policy may have met these blocks in training."""
    conditions = {
        "env": task.env,
        "reference": record_of(task.env).reference,
        "episodes": len(episodes),
        "episode_blocks": episodes.blocks,
        "first_seed": episodes.seeds.start,
        "held_out": not doubts,
        "warnings": [*file_doubts(task.scenario), *doubts],
        "scenario": task.scenario.model_dump(mode="json"),
    }
    given = {"world": task.scenario.world, "wrappers": task.wrapping and task.wrapping.wrappers}
    if own := {key: name_of(part) for key, part in given.items() if part}:
        conditions["own"] = own
    conditions |= {f"{key}_sha256": digest for key, digest in task.digests}
    if timeline := open_world(task.scenario, episodes.part).timeline:
        parts = {part: timeline.parts[part] for part in ("train", "validation", "test")}
        played = timeline.played
        conditions |= {
            "held_out": not doubts and played.start >= parts["validation"].stop,
            "channel_parts": {part: [span[0], span[-1]] for part, span in parts.items()},
            "evaluated_blocks": [played[0], played[-1]],
            "stretches": int(episodes.stretch.max() + 1),
            "has_intervals": has_interval(episodes),
        }
    return conditions


def changed_files(task: Task, players: Mapping[str, Player]) -> list[str]:
    """A doubt for each run whose channel file or trace has changed since it was trained."""
    doubts = []
    for name, player in players.items():
        if not (origin := getattr(player.agent, "origin", None)):
            continue
        for key, digest in task.digests:
            path = getattr(task.scenario, key)
            if (
                key in RECORDING_KEYS
                and path == origin.scenario[key]
                and digest != origin.digests.get(key, digest)
            ):
                doubts.append(
                    f"The file {path} has changed since {name} was trained on it, so {name} may "
                    "have trained on the blocks that are scored. Restore the file, or train again."
                )
    return doubts


def condition_sentences(conditions: dict[str, Any]) -> list[str]:
    sentences = [
        f"{conditions['env']}: {conditions['episodes']} "
        f"{'held-out ' * conditions['held_out']}episodes of "
        f"{conditions['episode_blocks']} blocks, the same for every policy. Rates are in bit/s/Hz."
    ]
    sentences += [f"Your own {key}: {name}." for key, name in conditions.get("own", {}).items()]
    if names_file("ris_codebook", conditions["scenario"]["ris_codebook"]):
        sentences.append(
            "The codebook is from a file. A fitted one needs a survey of the site's channels, "
            "which the designed ones do not, and which is not charged here."
        )
    if "channel_parts" in conditions:
        sentences.append(f"{_parts_sentence(conditions)} {_stretches_sentence(conditions)}")
    return sentences + [f"Warning: {doubt}" for doubt in conditions["warnings"]]


def _parts_sentence(conditions: dict[str, Any]) -> str:
    scenario, parts = conditions["scenario"], conditions["channel_parts"]
    source = f"Channels from {scenario['channels']}, user {scenario['user']}"
    if scenario["num_users"] > 1:
        source += f" and the next {scenario['num_users'] - 1}"
    if scenario["blockage_trace"]:
        source = f"Blockage from {scenario['blockage_trace']}"
    if parts["train"] == parts["test"]:
        blocks = parts["test"][1] + 1
        size = "one static channel" if blocks == 1 else f"only {blocks} blocks"
        return f"{source}: {size}, so nothing is held out."
    spans = (conditions["evaluated_blocks"], parts["train"], parts["validation"])
    played, train, validation = (f"{first} to {last}" for first, last in spans)
    overlap = "" if spans[0] == parts["test"] else ", which are not held out"
    return (
        f"{source}: evaluated on blocks {played}{overlap}. Training and calibration use blocks "
        f"{train}, and validation {validation}."
    )


def _stretches_sentence(conditions: dict[str, Any]) -> str:
    count = conditions["stretches"]
    stretches = f"{count} disjoint stretch{'es' * (count > 1)}"
    if conditions["has_intervals"]:
        return f"Each block weighs the same, and intervals are over {stretches}."
    return (
        f"The blocks make {stretches}, and an interval needs {MIN_STRETCHES} of like length, so "
        "none is given. Use a longer file or, if its blocks are independent, fewer episode_blocks."
    )
