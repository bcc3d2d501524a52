"""Settings: reading them as people type them, and checking them."""

from .base import Number, Settings, Whole
from .keys import FILE_KEYS, KEY_NAMES, anchor, locate, names_file, unknown_key, with_sizes
from .layers import PER_LINK, earlier_rules, layered, under_earlier_rules
from .reader import parse_assignments, parse_labels, parse_lists, read_settings_file
from .spellings import IN_DBM, SPELLINGS, refuse_set_and_swept, respelled, spelled

__all__ = [
    "FILE_KEYS",
    "IN_DBM",
    "KEY_NAMES",
    "PER_LINK",
    "SPELLINGS",
    "Number",
    "Settings",
    "Whole",
    "anchor",
    "earlier_rules",
    "layered",
    "locate",
    "names_file",
    "parse_assignments",
    "parse_labels",
    "parse_lists",
    "read_settings_file",
    "refuse_set_and_swept",
    "respelled",
    "spelled",
    "under_earlier_rules",
    "unknown_key",
    "with_sizes",
]
