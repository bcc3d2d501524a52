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
def trace_ray(link: AntennaArray, end: np.ndarray) -> tuple[float, float, float, complex]:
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
    along_x, along_y = cmath.rect(1.0, math.pi * ux), cmath.rect(1.0, math.pi * uy)
    row_start = 1 + 0j
    for row in range(rows):
        entry = row_start
        for column in range(columns):
            vector[row * columns + column] = entry
            entry *= along_y
        row_start *= along_x
    return vector


@compiled
def ray_plus_scatter(
    link: AntennaArray,
    ends: np.ndarray,
    ray_share: np.ndarray,
    scatter_share: float,
    fading: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The (T, n) channels α·(ray_share·ray + scatter_share·fading) to (T, 3) points, and α.

    A signal meets the channel's conjugate transpose, so it is this that carries the delay.
    """
    channels, amplitudes = np.empty(fading.shape, np.complex64), np.empty(len(ends))
    for block in range(len(ends)):
        ux, uy, amplitudes[block], delay = trace_ray(link, ends[block])
        ray = steering(link.rows, link.columns, ux, uy)
        ray_gain = np.complex64(amplitudes[block] * ray_share[block] * delay.conjugate())
        scatter_gain = np.float32(amplitudes[block] * scatter_share)
        channel, faded = channels[block], fading[block]
        for index in range(len(ray)):
            channel[index] = ray_gain * ray[index] + scatter_gain * faded[index]
    return channels, amplitudes
