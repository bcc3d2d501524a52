"""The panel's codebooks, and what beam training and tracking ask of one."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...errors import InputError
from ..links.geometry import steering
from ..panel.faults import Panel
from ..panel.unitary import as_blocks
from .loops.codeword_gains import Bilinear, Stage, dft_stages, matrix_stage

MOST_NEIGHBOURS = 25
_MAX_REALISED_VALUES = 2**25

Gains = Callable[[np.ndarray, np.ndarray], np.ndarray]


class BeamMap(NamedTuple):
    """How the codewords lie beside each other. Tables are padded with −1."""

    neighbours: np.ndarray  # (C, n) int32: the codeword itself, then others, nearest first
    overlap: np.ndarray  # (C, n) complex128: each neighbour's gain when the codeword's own is 1
    sweeps: np.ndarray  # (k, n) int32: k coarse sweeps that together hold every codeword


class Codebook(Protocol):
    size: int
    values: int  # in `blocks()`
    gains: Gains  # from (T, M) h2 and h1e to the (T, C) values of h2ᴴ Θ(c) h1e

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

        scale = matrix_stage(np.array([[group_size**-0.5]]), num_elements)
        basis = [*dft_stages(group_size), scale] if mix and group_size > 1 else []
        starts = np.arange(0, num_elements, group_size)[:, None, None]
        products = np.broadcast_arrays(starts + self._rotations, starts + index)  # [g, n, j]
        transforms = [*dft_stages(group_size), *dft_stages(self._groups, group_size**2)]
        self.gains: Gains = Bilinear(
            basis, products[0], products[1], transforms, np.arange(self.size)
        )

    def cascade(self, gains: np.ndarray) -> np.ndarray:
        """Inverts `gains`: the (T, G, G_M, G_M) array F with gain = Σ F_g[i, j]·Θ_g[i, j].

        The codewords are orthogonal, so this is also the least-squares fit to noisy gains.
        """
        size = self._group_size
        spectrum = gains.conj().reshape(-1, self._groups, size, size)
        products = np.fft.fft2(spectrum, axes=(1, 3)) / (self._groups * size)
        index = np.arange(size)
        unrotated = products[:, :, (index - index[:, None]) % size, index[:, None]]  # [j, i]
        rows = np.fft.fft(unrotated, norm="ortho") if self._mix else unrotated
        return rows.conj().swapaxes(-1, -2)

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


class SteeredCodebook:
    """Diagonal codewords that undo the BS→panel ray and point at one direction (ux, uy).

    The directions are a grid inside the unit circle. Along a side of n elements its spacing is
    2/(n·oversampling). A diagonal of unit phases has unitary blocks for every group size.
    """

    def __init__(self, incoming_ray: np.ndarray, shape: tuple[int, int], oversampling: int) -> None:
        self._shape, self._undo = shape, incoming_ray.conj()
        # A line of elements cannot steer across itself, so it has one direction that way.
        self._factors = [1 if side == 1 < max(shape) else oversampling for side in shape]
        self._spans = across, along = np.multiply(shape, self._factors)  # grid steps from −1 to 1
        x, y = (np.arange(1 - math.ceil(span / 2), math.ceil(span / 2)) for span in self._spans)
        self._along_x, self._along_y = (
            np.array([steering(side, 1, u, 0.0) for u in steps / (span / 2)])
            for side, steps, span in zip(shape, (x, y), self._spans, strict=True)
        )
        # ux² + uy² < 1, in whole numbers so that no rounding decides.
        self._visible = (
            4 * np.add.outer((x * along) ** 2, (y * across) ** 2) < (across * along) ** 2
        )
        self.size = int(self._visible.sum())
        self.values = self.size * len(incoming_ray)
        # The grid is separable: steer along y, then along x.
        each = np.arange(len(incoming_ray))
        undo = Stage(self._undo[:, None], each, len(each), 1)
        steer = [matrix_stage(self._along_y), matrix_stage(self._along_x, len(y))]
        self.gains: Gains = Bilinear([undo], each, each, steer, np.flatnonzero(self._visible))

    def blocks(self) -> np.ndarray:
        x, y = np.nonzero(self._visible)
        outgoing = self._along_x[x, :, None] * self._along_y[y, None, :]
        return as_blocks(outgoing.reshape(self.size, -1) * self._undo)

    def beam_map(self) -> BeamMap:
        reach = max(2, max(self._factors) - 1)  # covers the main lobe
        grid = np.full(self._visible.shape, -1, np.int32)
        grid[self._visible] = np.arange(self.size)

        span = range(-reach, reach + 1)
        offsets = np.array(sorted(itertools.product(span, span), key=lambda o: math.hypot(*o)))
        cells = np.argwhere(self._visible)[:, None] + offsets + reach
        neighbours = np.pad(grid, reach, constant_values=-1)[cells[..., 0], cells[..., 1]]
        lobes = [steering(*self._shape, ux, uy).mean() for ux, uy in 2 * offsets / self._spans]
        overlap = np.array([lobes], np.complex128).repeat(self.size, axis=0)

        # Each sweep has one beam per beamwidth. Successive ones shift diagonally to fill the gaps.
        in_x, in_y = self._factors
        sweeps = np.full((in_x * in_y, len(self._undo)), -1, np.int32)
        for sweep, (lap, shift) in zip(sweeps, np.ndindex(in_y, in_x), strict=True):
            beams = grid[shift::in_x, (shift + lap) % in_y :: in_y].ravel()
            sweep[: len(beams)] = beams
        return BeamMap(np.ascontiguousarray(neighbours), overlap, sweeps)


class ArrayCodebook:
    """Any (C, G, n, n) codewords, at a site whose feed H1·w0 has the (S, M) samples `feed`."""

    def __init__(self, blocks: np.ndarray, feed: np.ndarray | None = None) -> None:
        self.size, self.values = len(blocks), blocks.size
        self._blocks, self._feed = np.ascontiguousarray(blocks, np.complex64), feed
        group, row, column = np.indices(blocks.shape[1:])
        left, right = (group * blocks.shape[2] + index for index in (row, column))
        weigh = matrix_stage(self._blocks.reshape(self.size, -1))
        self.gains: Gains = Bilinear([], left, right, [weigh], np.arange(self.size))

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


def as_played(codebook: Codebook, panel: Panel) -> Codebook:
    """`codebook`, with the gains of its codewords as this panel realises them."""
    return _Realised(codebook, panel) if panel.diagonal_only else codebook


class _Realised:
    def __init__(self, designed: Codebook, panel: Panel) -> None:
        if designed.values > _MAX_REALISED_VALUES:
            raise InputError(
                "phase_bits and min_amplitude need every codeword as an array, and this codebook "
                "is too large for one. Lower num_elements, group_size or steered_oversampling."
            )
        self.size, self.values, self._designed = designed.size, designed.values, designed
        self.gains = ArrayCodebook(panel.realise(designed.blocks())).gains

    def blocks(self) -> np.ndarray:
        return self._designed.blocks()

    def beam_map(self) -> BeamMap:
        return self._designed.beam_map()
