"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .deploy import digests, file_doubts, make_radio, open_world, radio_doubts
from .idle import warn_of_idle_keys
from .own import LONGEST_SURVEYED
from .runner import run_episodes
from .scenarios import ScenarioSource, is_named
from .sites import site_differences

__all__ = [
    "LONGEST_SURVEYED",
    "ScenarioSource",
    "digests",
    "file_doubts",
    "is_named",
    "make_radio",
    "open_world",
    "radio_doubts",
    "run_episodes",
    "site_differences",
    "warn_of_idle_keys",
]
