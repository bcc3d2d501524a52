"""Describes what an evaluation was run on, so that it can be repeated."""

from typing import Any

from bdris_gym._worlds.deploy import channel_file, open_world
from bdris_gym._worlds.recorded import part_blocks

from .._task import Task


def describe_setting(task: Task, seeds: range) -> dict[str, Any]:
    setting = {
        "env": task.env,
        "episodes": len(seeds),
        "episode_blocks": open_world(task.scenario, "test").episode_blocks,
        "first_seed": seeds.start,
        "scenario": task.scenario.model_dump(mode="json"),
    }
    if file := channel_file(task.scenario):
        parts = {part: part_blocks(file, part) for part in ("train", "validation", "test")}
        setting["channel_parts"] = {part: [span[0], span[-1]] for part, span in parts.items()}
    return setting


def setting_sentences(setting: dict[str, Any]) -> list[str]:
    sentences = [
        f"{setting['env']}: {setting['episodes']} held-out episodes of {setting['episode_blocks']} "
        "blocks, the same for every policy. Rates are in bit/s/Hz."
    ]
    if parts := setting.get("channel_parts"):
        train, validation, test = (f"{first} to {last}" for first, last in parts.values())
        sentences.append(
            f"Channels from {setting['scenario']['channels']}: evaluated on blocks {test}. "
            f"Training and calibration use blocks {train}, and validation {validation}. Episodes "
            "can share blocks, so the intervals speak for these channels, not for new ones."
        )
    return sentences
