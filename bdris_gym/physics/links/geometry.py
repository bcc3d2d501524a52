"""Line-of-sight rays: direction, path loss, travel phase and steering vectors."""

import math
from typing import NamedTuple

import numpy as np

from ...jit.compiled import compiled, inner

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


@inner
def trace_ray(link: AntennaArray, end: tuple[float, ...]) -> tuple[float, float, float, complex]:
    """(ux, uy, α, exp(−j2πd/λ)) of the ray to the point `end`. Zero distance has no direction."""
    offset = (end[0] - link.origin[0], end[1] - link.origin[1], end[2] - link.origin[2])
    x, y, z = offset
    distance = max(math.sqrt(x * x + y * y + z * z), 1e-100)
    cycles = max(distance, link.min_distance_m) / link.wavelength_m
    # The element gain 2(r + 1)·|c|^r, with the paper's r = 1.
    gain = 1.0 if link.pattern_axis == ISOTROPIC else 4 * abs(offset[link.pattern_axis]) / distance
    delay = _turn(-2 * math.pi * (cycles - math.floor(cycles)))
    return x / distance, y / distance, math.sqrt(gain) / (4 * math.pi * cycles), delay


@inner
def _turn(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


def steering(rows: int, columns: int, ux: float, uy: float) -> np.ndarray:
    """exp(jπ(a·ux + b·uy)) at index a·columns + b. A line array has one column."""
    half_turns = np.add.outer(ux * np.arange(rows), uy * np.arange(columns))
    return np.exp(1j * np.pi * half_turns.ravel()).astype(np.complex64)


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
    channels = np.empty((len(ends), link.rows * link.columns), np.complex64)
    amplitudes, parts, faded = (
        np.empty(len(ends)),
        channels.view(np.float32),
        fading.view(np.float32),
    )
    _ray_plus_scatter(link, ends, ray_share, scatter_share, faded, 2 * column, parts, amplitudes)
    return channels, amplitudes


@compiled
def _ray_plus_scatter(
    link: AntennaArray,
    ends: np.ndarray,
    ray_share: np.ndarray,
    scatter_share: float,
    faded: np.ndarray,
    start: int,
    parts: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    for block in range(len(ends)):
        ux, uy, amplitude, delay = trace_ray(link, (ends[block, 0], ends[block, 1], ends[block, 2]))
        # The steering vector, by one product for each entry.
        along_x, along_y = _turn(math.pi * ux), _turn(math.pi * uy) if link.columns > 1 else 1 + 0j
        first = amplitude * ray_share[block] * delay.conjugate()
        for row in range(link.rows):
            entry = first
            for column in range(link.columns):
                at = np.uint64(2 * (row * link.columns + column))
                parts[block, at], parts[block, at + np.uint64(1)] = entry.real, entry.imag
                entry *= along_y
            first *= along_x
        amplitudes[block], scatter = amplitude, np.float32(amplitude * scatter_share)
        for index in range(parts.shape[1]):
            parts[block, index] += scatter * faded[block, np.uint64(start + index)]
