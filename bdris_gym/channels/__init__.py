"""Brings channels in from files with any names and axes: `python -m bdris_gym.channels --help`."""

from .conversion import convert
from .listing import show

__all__ = ["convert", "show"]
