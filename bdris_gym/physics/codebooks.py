"""The panel's codebooks, and what beam training and tracking ask of one."""

import functools
import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from .fourier import dft, transform
from .geometry import steering
from .unitary import as_blocks

MOST_NEIGHBOURS = 25


class BeamMap(NamedTuple):
    """How the codewords lie beside each other. Tables are padded with −1."""

    neighbours: np.ndarray  # (C, n) int32: the codeword itself, then others, nearest first
    overlap: np.ndarray  # (C, n) complex128: each neighbour's gain when the codeword's own is 1
    sweeps: np.ndarray  # (k, n) int32: k coarse sweeps that together hold every codeword


class Codebook(Protocol):
    size: int
    values: int  # in `blocks()`

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        """(T, C) values of h2ᴴ Θ(c) h1e, in a new array."""

    def blocks(self) -> np.ndarray:
        """(C, G, n, n) every codeword. n is 1 for diagonal ones."""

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
        self.values = self.size**2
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

    def blocks(self) -> np.ndarray:
        size = self._group_size
        across, within = np.fft.fft(np.eye(self._groups)), np.fft.fft(np.eye(size))
        basis = within / math.sqrt(size) if self._mix else np.eye(size)
        blocks = np.einsum("ag,inj,mj->anmgij", across, basis[:, self._rotations], within)
        return blocks.reshape(self.size, self._groups, size, size)

    def beam_map(self) -> BeamMap:
        """Neighbours differ in `a`, the phase slope across the groups. None overlap."""
        steps = sorted(range(self._groups), key=lambda step: min(step, self._groups - step))
        steps = steps[:MOST_NEIGHBOURS]
        index = np.arange(self.size)
        neighbours = (index[:, None] + np.array(steps) * self._group_size**2) % self.size
        overlap = np.eye(1, len(steps), dtype=np.complex128).repeat(self.size, axis=0)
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
        self.values = self.size * len(incoming_ray)

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        # Blocks go last while we work. The grid is separable: steer along y, then along x.
        per_element = (h2.conj() * h1e * self._undo).T.reshape(self._side, self._side, -1)
        on_grid = transform(self._steering, transform(self._steering, per_element, 1), 0)
        return on_grid.reshape(-1, len(h2))[self._flat].T

    def blocks(self) -> np.ndarray:
        x, y = np.nonzero(self._visible)
        outgoing = self._steering[x, :, None] * self._steering[y, None, :]
        return as_blocks(outgoing.reshape(self.size, -1) * self._undo)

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
        overlap = np.array([lobes], np.complex128).repeat(self.size, axis=0)

        # Each sweep has one beam per beamwidth. Successive ones shift diagonally to fill the gaps.
        sweeps = np.full((factor**2, self._side**2), -1, np.int32)
        for sweep, (lap, shift) in zip(sweeps, np.ndindex(factor, factor), strict=True):
            beams = grid[shift::factor, (shift + lap) % factor :: factor].ravel()
            sweep[: len(beams)] = beams
        return BeamMap(np.ascontiguousarray(neighbours), overlap, sweeps)


class ArrayCodebook:
    """Any (C, G, n, n) codewords, at a site whose feed H1·w0 has the (S, M) samples `feed`."""

    def __init__(self, blocks: np.ndarray, feed: np.ndarray | None = None) -> None:
        self.size, self.values = len(blocks), blocks.size
        self._blocks, self._feed = np.ascontiguousarray(blocks, np.complex64), feed

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        groups, size = self._blocks.shape[1:3]
        cascade = h2.T.conj().reshape(groups, size, 1, -1) * h1e.T.reshape(groups, 1, size, -1)
        return transform(self._blocks.reshape(self.size, -1), cascade.reshape(-1, len(h2)), 0).T

    def blocks(self) -> np.ndarray:
        return self._blocks

    def beam_map(self) -> BeamMap:
        return self._beam_map

    @functools.cached_property
    def _beam_map(self) -> BeamMap:
        """Two codewords overlap as far as the waves Θ·h1e that they send out at this site."""
        assert self._feed is not None
        _, strengths, modes = np.linalg.svd(self._feed.astype(complex), full_matrices=False)
        strong = strengths >= 0.05 * strengths[0]
        modes = (modes.T * np.maximum(strengths, 1e-100)).T[strong][: 2**25 // self._blocks.size]
        modes = (modes / np.linalg.norm(modes)).reshape(-1, *self._blocks.shape[1:3])
        waves = np.einsum("cgij,sgj->csgi", self._blocks, modes).reshape(self.size, -1)
        overlap = waves.conj() @ waves.T
        shared = (abs(overlap) ** 2).round(5)  # so that rounding never decides between equals
        np.fill_diagonal(shared, 1.001)  # ahead of any twin
        neighbours = np.argsort(-shared, axis=1, kind="stable")[:, :MOST_NEIGHBOURS]
        nearest = np.take_along_axis(overlap, neighbours, axis=1)
        return BeamMap(neighbours.astype(np.int32), nearest, _coarse_sweeps(shared))


def _coarse_sweeps(shared: np.ndarray) -> np.ndarray:
    """Deals the codewords into sweeps whose members overlap least, given (C, C) shared power.

    A wave reaches Σ shared codewords' worth, so about one in that many covers every wave.
    """
    count = max(round(shared.sum() / len(shared)), 1)
    sweeps = np.full((count, -(-len(shared) // count)), -1, np.int32)
    covered = np.zeros((count, len(shared)))
    for turn in range(len(shared)):
        place, sweep = divmod(turn, count)
        chosen = sweeps[sweep, place] = covered[sweep].argmin()
        covered[sweep] += shared[chosen]
        covered[:, chosen] = np.inf
    return sweeps
