"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .deploy import channel_file, digests, file_doubts, make_radio, open_world
from .recorded import RecordedWorld, part_blocks
from .scenarios import ScenarioSource, is_named

__all__ = [
    "RecordedWorld",
    "ScenarioSource",
    "channel_file",
    "digests",
    "file_doubts",
    "is_named",
    "make_radio",
    "open_world",
    "part_blocks",
]
