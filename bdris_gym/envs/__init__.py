"""The environments. A `Game` holds the rules; the single and the vector env each play one."""

from .base import FIXED, refuse_change
from .beam import beam_scenario, observed_links, tunable_parts
from .game import MAX_ENVS
from .layout import (
    Layout,
    beam_layout,
    env_attribute,
    probe_layouts,
    size_of,
    switch_layout,
    track_layout,
)
from .pilots import log_box
from .probe_coding import ProbeCoding
from .switch import check_action_mode, switch_actions
from .track import track_scenario

__all__ = [
    "FIXED",
    "MAX_ENVS",
    "Layout",
    "ProbeCoding",
    "beam_layout",
    "beam_scenario",
    "check_action_mode",
    "env_attribute",
    "log_box",
    "observed_links",
    "probe_layouts",
    "refuse_change",
    "size_of",
    "switch_actions",
    "switch_layout",
    "track_layout",
    "track_scenario",
    "tunable_parts",
]
