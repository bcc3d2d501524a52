"""A codebook of beams steered over a grid of directions."""

import itertools
import math

import numpy as np

from .codebook import BeamMap
from .geometry import line_steering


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
        self._steering = line_steering(self._side, steps / radius)  # (grid, √M)
        self._visible = np.hypot.outer(steps, steps) < radius
        self._flat = np.flatnonzero(self._visible)
        self.size = len(self._flat)

    def gains(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        per_element = (h2.conj() * h1e * self._undo).reshape(-1, self._side)
        along_y = (per_element @ self._steering.T).reshape(len(h2), self._side, -1)
        return np.take((self._steering @ along_y).reshape(len(h2), -1), self._flat, axis=1)

    def beam_map(self) -> BeamMap:
        factor = self._oversampling
        reach = max(2, factor - 1)  # covers the main lobe
        grid = np.full(self._visible.shape, -1, np.int32)
        grid[self._visible] = np.arange(self.size)

        span = range(-reach, reach + 1)
        offsets = np.array(sorted(itertools.product(span, span), key=lambda o: math.hypot(*o)))
        cells = np.argwhere(self._visible)[:, None] + offsets + reach
        neighbours = np.pad(grid, reach, constant_values=-1)[cells[..., 0], cells[..., 1]]
        turns = 2 * offsets.ravel() / (self._side * factor)
        lobes = abs(line_steering(self._side, turns).mean(axis=1)) ** 2
        overlap = lobes.reshape(-1, 2).prod(axis=1).astype(np.float64)

        # Each sweep has one beam per beamwidth. Successive ones shift diagonally to fill the gaps.
        sweeps = np.full((factor**2, self._side**2), -1, np.int32)
        for sweep, (lap, shift) in zip(sweeps, np.ndindex(factor, factor), strict=True):
            beams = grid[shift::factor, (shift + lap) % factor :: factor].ravel()
            sweep[: len(beams)] = beams
        return BeamMap(np.ascontiguousarray(neighbours), overlap, sweeps)
