"""The environments. A `Game` holds the rules; the single and the vector env each play one."""

from .base import FIXED, refuse_change
from .beam import beam_scenario, observed_links, tunable_parts
from .game import MAX_ENVS
from .pilots import AGE, MARGIN, PEAK, SIGNIFICANCE, SINCE_SEARCH, log_box, phase_1_part
from .switch import check_action_mode, switch_actions
from .track import track_scenario

__all__ = [
    "AGE",
    "FIXED",
    "MARGIN",
    "MAX_ENVS",
    "PEAK",
    "SIGNIFICANCE",
    "SINCE_SEARCH",
    "beam_scenario",
    "check_action_mode",
    "log_box",
    "observed_links",
    "phase_1_part",
    "refuse_change",
    "switch_actions",
    "track_scenario",
    "tunable_parts",
]
