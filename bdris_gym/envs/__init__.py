"""The environments. A `Game` holds the rules; the single and the vector env each play one."""

from .base import FIXED, refuse_change
from .game import AGE, MARGIN, MAX_ENVS, PEAK, SIGNIFICANCE, SINCE_SEARCH, log_box, phase_1_part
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
    "check_action_mode",
    "log_box",
    "phase_1_part",
    "refuse_change",
    "switch_actions",
    "track_scenario",
]
