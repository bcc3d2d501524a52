"""A codebook of beams steered over a grid of directions."""

import itertools
import math

import numpy as np

from .codebook import BeamMap
from .fourier import transform
from .geometry import steering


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
