"""Settings: reading them as people type them, and checking them."""

from .base import Number, Settings, Whole
from .keys import FILE_KEYS, anchor, locate, names_file
from .reader import parse_assignments, read_settings_file

__all__ = [
    "FILE_KEYS",
    "Number",
    "Settings",
    "Whole",
    "anchor",
    "locate",
    "names_file",
    "parse_assignments",
    "read_settings_file",
]
