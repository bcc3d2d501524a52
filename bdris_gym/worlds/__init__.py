"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .deploy import digests, make_radio, open_world, radio_doubts, users_on_offer, world_doubts
from .idle import warn_of_idle_keys
from .own import LONGEST_SURVEYED
from .runner import run_episodes
from .scenarios import NAMED_SCENARIOS, ScenarioSource, base_of
from .sites import site_differences

__all__ = [
    "LONGEST_SURVEYED",
    "NAMED_SCENARIOS",
    "ScenarioSource",
    "base_of",
    "digests",
    "make_radio",
    "open_world",
    "radio_doubts",
    "run_episodes",
    "site_differences",
    "users_on_offer",
    "warn_of_idle_keys",
    "world_doubts",
]
