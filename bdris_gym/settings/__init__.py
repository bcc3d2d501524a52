"""Settings: reading them as people type them, and checking them."""

from .base import Number, Settings, Whole
from .keys import FILE_KEYS, KEY_NAMES, anchor, locate, names_file, with_sizes
from .layers import LINK_K_KEYS, earlier_rules, layered, under_earlier_rules
from .reader import parse_assignments, parse_lists, read_settings_file
from .spellings import SPELLINGS, respelled

__all__ = [
    "FILE_KEYS",
    "KEY_NAMES",
    "LINK_K_KEYS",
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
    "parse_lists",
    "read_settings_file",
    "respelled",
    "under_earlier_rules",
    "with_sizes",
]
