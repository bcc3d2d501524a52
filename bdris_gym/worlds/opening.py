"""Opens the world that a scenario describes."""

import functools
import warnings

import numpy as np

from ..errors import InputWarning, unknown
from .modelled import ModelledWorld
from .own import OwnWorld
from .plausibility import world_warnings
from .recorded import RecordedWorld
from .scenarios import Scenario
from .sources import channel_file
from .timeline import PARTS
from .world import World


def open_world(scenario: Scenario, part: str = "train") -> World:
    """`part` picks the share of a channel file or trace to play. Other worlds have none."""
    if part not in PARTS:
        raise unknown("part", part, PARTS)
    _keep_freed_memory()
    for text in world_warnings(scenario):
        warnings.warn(text, InputWarning, stacklevel=1)
    if file := channel_file(scenario):
        return RecordedWorld(scenario, file, part)
    return ModelledWorld(scenario, part) if scenario.world is None else OwnWorld(scenario)


@functools.cache
def _keep_freed_memory() -> None:
    """Has glibc keep a chunk's worth of freed memory, as it does after freeing this much once.

    Otherwise it pays a page fault for each page that it takes again, and a block costs up to a
    third more. The array is never written to, so it takes addresses and no memory.
    """
    np.empty(2**25 - 2**16, np.uint8)
