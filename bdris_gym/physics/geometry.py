"""Line-of-sight rays: direction, path loss, travel phase and steering vectors."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .compiled import compiled

# The component of the direction that sets the element gain; the BS and the UE have none.
PATTERN_AXIS = {"horizontal": 0, "vertical": 1, "cosine": 2}
ISOTROPIC = -1


class AntennaArray(NamedTuple):
    """A half-wavelength array of rows × columns at `origin`, along x and y."""

    origin: tuple[float, float, float]
    rows: int
    columns: int
    pattern_axis: int
    wavelength_m: float
    # The far-field law diverges inside the panel, so distances stop at its side.
    min_distance_m: float


@compiled
def trace_ray(link: AntennaArray, end: tuple[float, ...]) -> tuple[float, float, float, complex]:
    """(ux, uy, α, exp(−j2πd/λ)) of the ray to the point `end`. Zero distance has no direction."""
    offset = (end[0] - link.origin[0], end[1] - link.origin[1], end[2] - link.origin[2])
    distance = max(math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2), 1e-100)
    cycles = max(distance, link.min_distance_m) / link.wavelength_m
    # The element gain 2(r + 1)·|c|^r, with the paper's r = 1.
    gain = 1.0 if link.pattern_axis == ISOTROPIC else 4 * abs(offset[link.pattern_axis]) / distance
    delay = cmath.rect(1.0, -2 * math.pi * (cycles - math.floor(cycles)))
    return (
        offset[0] / distance,
        offset[1] / distance,
        math.sqrt(gain) / (4 * math.pi * cycles),
        delay,
    )


@compiled
def steering(rows: int, columns: int, ux: float, uy: float) -> np.ndarray:
    """exp(jπ(a·ux + b·uy)) at index a·columns + b. A line array has one column."""
    vector = np.empty(rows * columns, np.complex64)
    _steer(vector, columns, ux, uy, 1 + 0j)
    return vector


@compiled
def _steer(vector: np.ndarray, columns: int, ux: float, uy: float, first: complex) -> None:
    along_x = cmath.rect(1.0, math.pi * ux)
    along_y = cmath.rect(1.0, math.pi * uy) if columns > 1 else 1 + 0j
    for start in range(0, len(vector), columns):
        entry = first
        for column in range(columns):
            vector[start + column] = entry
            entry *= along_y
        first *= along_x


@compiled
def ray_plus_scatter(
    link: AntennaArray,
    ends: np.ndarray,
    ray_share: np.ndarray,
    scatter_share: float,
    fading: np.ndarray,
    column: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The (T, n) channels α·(ray_share·ray + scatter_share·fading) to (T, 3) points, and α.

    The link's fading starts at `column`. A signal meets the channel's conjugate transpose, so it
    is this that carries the delay.
    """
    size = link.rows * link.columns
    channels, amplitudes = np.empty((len(ends), size), np.complex64), np.empty(len(ends))
    parts, faded = channels.view(np.float32), fading.view(np.float32)
    for block in range(len(ends)):
        end = (ends[block, 0], ends[block, 1], ends[block, 2])
        ux, uy, amplitudes[block], delay = trace_ray(link, end)
        gain = amplitudes[block] * ray_share[block] * delay.conjugate()
        _steer(channels[block], link.columns, ux, uy, gain)
        scatter = np.float32(amplitudes[block] * scatter_share)
        for at in range(2 * size):
            parts[block, at] += scatter * faded[block, np.uint64(2 * column + at)]
    return channels, amplitudes
