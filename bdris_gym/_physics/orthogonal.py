"""The paper's orthogonal codebook for a group-connected panel."""

import math

import numpy as np

from .codebook import BeamMap
from .fourier import dft


class OrthogonalCodebook:
    """C = G·G_M² orthogonal codewords, each with unitary blocks. G_M = 1 is a STAR-RIS.

    Codeword (a, n, m), at index (a·G_M + n)·G_M + m, has the blocks

        Θ_g = F_G[a, g] · U[:, (j + n) mod G_M] · diag(F_{G_M}[m, :]),    U = F_{G_M}/√G_M.

    Its gain is a DFT over the groups of a DFT within each group, so no codeword is ever built.
    `mix=False` puts the identity in place of U, another reading of the paper.
    """

    def __init__(self, num_elements: int, group_size: int, mix: bool = True) -> None:
        self.size = num_elements * group_size
        self._groups, self._group_size = num_elements // group_size, group_size
        self._mix = mix
        index = np.arange(group_size)
        self._rotations = (index[:, None] + index) % group_size  # [n, j] → (j + n) mod G_M

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        # Blocks go last while we work, which makes every inner loop long and contiguous.
        grouped = (self._groups, self._group_size, -1)
        rows = self._times_basis(np.conj(h2.T, order="C").reshape(grouped), axis=1)
        products = np.take(rows, self._rotations, axis=1)  # [g, n, j, block]
        products *= np.ascontiguousarray(h1e.T).reshape(grouped)[:, None]
        return dft(dft(products, axis=2), axis=0).reshape(self.size, -1).T

    def cascade(self, gains: np.ndarray) -> np.ndarray:
        """Inverts `gains`: the (T, G, G_M, G_M) array F with gain = Σ F_g[i, j]·Θ_g[i, j].

        The codewords are orthogonal, so this is also the least-squares fit to noisy gains.
        """
        size = self._group_size
        spectrum = gains.conj().reshape(-1, self._groups, size, size)
        products = dft(dft(spectrum), axis=1) / (self._groups * size)
        index = np.arange(size)
        unrotated = products[:, :, (index - index[:, None]) % size, index[:, None]]  # [j, i]
        return self._times_basis(unrotated, axis=-1).conj().swapaxes(-1, -2)

    def beam_map(self) -> BeamMap:
        """Neighbours differ in `a`, the phase slope across the groups. None overlap."""
        steps = sorted(range(self._groups), key=lambda step: min(step, self._groups - step))[:25]
        index = np.arange(self.size)
        neighbours = (index[:, None] + np.array(steps) * self._group_size**2) % self.size
        overlap = np.eye(1, len(steps), dtype=np.complex128)[0]
        return BeamMap(neighbours.astype(np.int32), overlap, index[None].astype(np.int32))

    def _times_basis(self, rows: np.ndarray, axis: int) -> np.ndarray:
        return dft(rows, axis) * (1 / math.sqrt(self._group_size)) if self._mix else rows
