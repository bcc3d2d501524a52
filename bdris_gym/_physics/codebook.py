"""What beam training and tracking ask of a panel codebook."""

from typing import NamedTuple, Protocol

import numpy as np


class BeamMap(NamedTuple):
    """How the codewords lie beside each other. Tables are padded with −1."""

    neighbours: np.ndarray  # (C, n) int32: the codeword itself, then others, nearest first
    overlap: np.ndarray  # (n,) complex128: each neighbour's gain when the codeword's own is 1
    sweeps: np.ndarray  # (k, n) int32: k coarse sweeps that together hold every codeword


class Codebook(Protocol):
    size: int

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        """(T, C) values of h2ᴴ Θ(c) h1e, in a new array."""

    def beam_map(self) -> BeamMap: ...
