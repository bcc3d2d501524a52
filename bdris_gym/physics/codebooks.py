"""The panel's codebooks, and what beam training and tracking ask of one."""

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from .fourier import dft, transform
from .geometry import steering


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


class SteeredCodebook:
    """Diagonal codewords that undo the BS→panel ray and point at one direction (ux, uy).

    The directions are the grid of spacing 2/(√M·oversampling) inside the unit circle. A diagonal
    of unit phases has unitary blocks for every group size.
    """

    def __init__(self, incoming_ray: np.ndarray, oversampling: int) -> None:
        self._side = math.isqrt(len(incoming_ray))
        self._oversampling = oversampling
        self._undo = incoming_ray.conj()
        radius = self._side * oversampling / 2
        steps = np.arange(1 - math.ceil(radius), math.ceil(radius))
        self._steering = np.array([steering(self._side, 1, u, 0.0) for u in steps / radius])
        self._visible = np.hypot.outer(steps, steps) < radius
        self._flat = np.flatnonzero(self._visible)
        self.size = len(self._flat)

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        # Blocks go last while we work. The grid is separable: steer along y, then along x.
        per_element = (h2.conj() * h1e * self._undo).T.reshape(self._side, self._side, -1)
        on_grid = transform(self._steering, transform(self._steering, per_element, 1), 0)
        return on_grid.reshape(-1, len(h2))[self._flat].T

    def beam_map(self) -> BeamMap:
        factor = self._oversampling
        reach = max(2, factor - 1)  # covers the main lobe
        grid = np.full(self._visible.shape, -1, np.int32)
        grid[self._visible] = np.arange(self.size)

        span = range(-reach, reach + 1)
        offsets = np.array(sorted(itertools.product(span, span), key=lambda o: math.hypot(*o)))
        cells = np.argwhere(self._visible)[:, None] + offsets + reach
        neighbours = np.pad(grid, reach, constant_values=-1)[cells[..., 0], cells[..., 1]]
        turns = 2 * offsets / (self._side * factor)
        lobes = [steering(self._side, self._side, ux, uy).mean() for ux, uy in turns]
        overlap = np.array(lobes, np.complex128)

        # Each sweep has one beam per beamwidth. Successive ones shift diagonally to fill the gaps.
        sweeps = np.full((factor**2, self._side**2), -1, np.int32)
        for sweep, (lap, shift) in zip(sweeps, np.ndindex(factor, factor), strict=True):
            beams = grid[shift::factor, (shift + lap) % factor :: factor].ravel()
            sweep[: len(beams)] = beams
        return BeamMap(np.ascontiguousarray(neighbours), overlap, sweeps)
