"""What a source of channels must offer."""

from typing import Protocol

import numpy as np

from .._physics.channels import Channels, DirectChannels
from .._physics.draws import Streams
from .._settings.scenario import Scenario

# One default episode and the block that gives its final observation.
MAX_CHUNK_BLOCKS = 201
# The most values in any one array of a chunk.
CHUNK_VALUES = 2**19


class Episode(Protocol):
    def take(self, count: int, with_h1: bool = False) -> Channels:
        """The next `count` blocks. How an episode is cut into chunks does not change it."""


class World(Protocol):
    episode_blocks: int
    bs_beam: np.ndarray  # (N_T,) w0, unit norm
    incoming_ray: np.ndarray  # (M,) the phases with which the BS's ray meets the panel
    bounds: np.ndarray | None  # (2, 3) corners of the box that holds the UE, if known

    def episode(self, streams: Streams) -> Episode: ...

    def survey(self, streams: Streams, count: int) -> DirectChannels:
        """Blocks to calibrate on. Without `los` they must be whole `Channels`."""


def chunk_blocks(scenario: Scenario, values_per_block: int, budget: int = CHUNK_VALUES) -> int:
    """How many blocks to simulate at once, so that no array holds over `budget` values."""
    widest = max(values_per_block, scenario.num_antennas + 2 * scenario.num_elements)
    return min(max(budget // widest, 1), MAX_CHUNK_BLOCKS)
