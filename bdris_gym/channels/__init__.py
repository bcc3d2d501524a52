"""Brings channels in from files with any names and axes: `python -m bdris_gym.channels --help`."""

from .._channel_files.conversion import convert
from .._channel_files.listing import show

__all__ = ["convert", "show"]
