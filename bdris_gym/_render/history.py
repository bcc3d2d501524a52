"""What a frame shows."""

from typing import NamedTuple

import numpy as np

RECENT_BLOCKS = 60


class Block(NamedTuple):
    """One block of one env. Before the first step, `ris_on` is None."""

    number: int
    pilots_db: np.ndarray  # (L,) above the noise
    threshold_db: float
    position: np.ndarray | None
    los: bool | None
    ris_on: bool | None = None
    throughput: float = 0.0
    mean_throughput: float = 0.0  # of the episode so far
    pilots: int = 0

    def headline(self) -> str:
        path = {None: "", True: " | path clear", False: " | path BLOCKED"}[self.los]
        if self.ris_on is None:
            return f"Start{path}"
        return (
            f"Block {self.number}{path} | panel {'ON' if self.ris_on else 'OFF'} | "
            f"{self.pilots} pilots | {self.throughput:.2f} bit/s/Hz"
        )
