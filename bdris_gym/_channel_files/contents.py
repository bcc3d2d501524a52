"""What a channel file holds, once it is checked and in order."""

import math
from dataclasses import dataclass

import numpy as np

FORMAT_VERSION = 2
MIN_BLOCKS = 5  # the fewest that can be split into parts
MAX_VALUES = 2**27  # 1 GiB as complex singles

# Each link's array.
LINKS = {"direct": "h", "feed": "H1", "access": "h2"}
AXES = {
    "h": ("time", "user", "antenna"),
    "H1": ("time", "element", "antenna"),
    "h2": ("time", "user", "element"),
    "los": ("time", "user"),
    "position": ("time", "user", "coordinate"),
    "episode": ("time",),
}


@dataclass(frozen=True, eq=False)
class ChannelFile:
    h: np.ndarray  # (T, U, N_T) complex64
    H1: np.ndarray  # (T, M, N_T), or (1, M, N_T) if it is fixed
    h2: np.ndarray  # (T, U, M)
    los: np.ndarray | None  # (T, U) bool
    position: np.ndarray | None  # (T, U, 3)
    episode_starts: np.ndarray  # rising block indices, the first of them 0
    digest: str  # SHA-256 of the file
    no_direct: bool = False  # h is zero on purpose
    doubts: tuple[str, ...] = ()  # about how its names and axes were read


def total_power(array: np.ndarray) -> np.ndarray:
    """Σ|gain|² over the last axis, in double precision, without a copy of the array."""
    parts = (array.real, array.imag) if np.iscomplexobj(array) else (array,)
    return np.sum([np.einsum("...n,...n->...", x, x, dtype=float) for x in parts], axis=0)


def mean_power(array: np.ndarray) -> float:
    return float(total_power(array.reshape(-1))) / array.size


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf
