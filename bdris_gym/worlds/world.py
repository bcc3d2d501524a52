"""What a source of channels must offer."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..errors import InputError, whole_number
from ..physics.links.channels import Channels, Links
from ..physics.links.streams import Streams
from .timeline import Timeline

# One default episode and the block that gives its final observation.
MAX_CHUNK_BLOCKS = 201
# The most values in any one array of a chunk.
CHUNK_VALUES = 2**19
CALIBRATION_SEED = 2**59  # apart from the episodes of any report


class Episodes(Protocol):
    """E episodes side by side. Arrays hold the first one's blocks, then the second one's.

    How episodes are cut into chunks, or which lie beside each other, does not change them.
    """

    def take(self, count: int, with_h1: bool = False) -> Channels:
        """The next `count` blocks of each, for one user."""

    def links(self, count: int) -> Links:
        """In place of `take`: the same blocks, for all `num_users` users."""


class World(Protocol):
    episode_blocks: int
    bs_beam: np.ndarray  # (N_T,) w0, unit norm
    incoming_ray: np.ndarray  # (M,) the phases with which the BS's ray meets the panel
    bounds: np.ndarray | None  # (2, 3) corners of the box that holds the UE, if known

    @property
    def timeline(self) -> Timeline | None:
        """Where episodes lie in a recording of channels or of blockage, if there is one."""

    def episodes(self, streams: Streams, first_blocks: Sequence[int] | None = None) -> Episodes:
        """`first_blocks` place them in a channel file or a trace. By default their seeds do."""

    def levels_db(self) -> list[np.ndarray]:
        """The levels in that recording, block by block."""

    def sample(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        """Independent blocks to calibrate on, from none of the episodes that are scored."""


def first_blocks(first_block: Any, count: int) -> list[int] | None:
    """The option `first_block` for each of `count` episodes, from none, one value or one each."""
    if first_block is None:
        return None
    given = np.ravel(first_block).tolist()
    if len(given) not in (1, count):
        raise InputError(f"first_block holds {len(given)} values. Give one, or {count}.")
    return [whole_number("first_block", block, 0) for block in given] * (count // len(given))


def refuse_first_blocks(given: Sequence[int] | None) -> None:
    if given is not None:
        raise InputError("first_block is a place in a channel file or a trace. Leave it out.")
