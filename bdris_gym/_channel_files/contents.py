"""A channel file's arrays, once they are checked and in order."""

from dataclasses import dataclass

import numpy as np

FORMAT_VERSION = 1
MIN_BLOCKS = 5  # the fewest that can be split into parts
MAX_VALUES = 2**27  # 1 GiB as complex singles


@dataclass(frozen=True, eq=False)
class ChannelFile:
    h: np.ndarray  # (T, U, N_T) complex64
    H1: np.ndarray  # (T, M, N_T), or (1, M, N_T) if it is fixed
    h2: np.ndarray  # (T, U, M)
    los: np.ndarray | None  # (T, U) bool
    position: np.ndarray | None  # (T, U, 3)
    episode_starts: np.ndarray  # rising block indices, the first of them 0
    digest: str  # SHA-256 of the file
    doubts: tuple[str, ...] = ()  # those that hold for any scenario
