"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .deploy import (
    channel_file,
    digests,
    make_radio,
    open_world,
    radio_warnings,
    users_on_offer,
    world_warnings,
)
from .idle import warn_of_idle_keys
from .modelled import trace_of
from .own import LONGEST_SAMPLED
from .runner import run_episodes
from .scenarios import NAMED_SCENARIOS, ScenarioSource, StoredScenario, base_of
from .sites import site_differences

__all__ = [
    "LONGEST_SAMPLED",
    "NAMED_SCENARIOS",
    "ScenarioSource",
    "StoredScenario",
    "base_of",
    "channel_file",
    "digests",
    "make_radio",
    "open_world",
    "radio_warnings",
    "run_episodes",
    "site_differences",
    "trace_of",
    "users_on_offer",
    "warn_of_idle_keys",
    "world_warnings",
]
