"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .deploy import digests, file_doubts, make_radio, open_world
from .scenarios import ScenarioSource, is_named

__all__ = ["ScenarioSource", "digests", "file_doubts", "is_named", "make_radio", "open_world"]
