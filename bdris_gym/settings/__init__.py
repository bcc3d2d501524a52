"""Settings: reading them as people type them, and checking them."""

from .base import Number, Settings, Whole
from .keys import anchor, locate
from .reader import parse_assignments, read_settings_file

__all__ = [
    "Number",
    "Settings",
    "Whole",
    "anchor",
    "locate",
    "parse_assignments",
    "read_settings_file",
]
