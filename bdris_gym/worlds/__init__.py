"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .deploy import channel_file, file_doubts, open_world
from .recorded import RecordedWorld, part_blocks
from .scenarios import ScenarioSource, is_named

__all__ = [
    "RecordedWorld",
    "ScenarioSource",
    "channel_file",
    "file_doubts",
    "is_named",
    "open_world",
    "part_blocks",
]
