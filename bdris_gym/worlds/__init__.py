"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""

from .calibration import make_radio
from .idle import warn_of_idle_keys
from .modelled import trace_of
from .opening import open_world
from .own import LONGEST_SAMPLED
from .plausibility import radio_warnings, world_warnings
from .runner import run_episodes
from .scenarios import NAMED_SCENARIOS, ScenarioSource, StoredScenario, base_of
from .sites import site_differences
from .sources import channel_file, digests, users_on_offer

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
