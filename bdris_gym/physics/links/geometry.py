"""Line-of-sight rays: direction, path loss, travel phase and steering vectors.

A ray of length d has the power α² = gain·C·d^−n. In free space, C is (λ/4π)² and n is 2.
`inner` lets a compiled loop call a function.
"""

import math
from typing import NamedTuple

import numpy as np

from ...jit.compiled import inner

# The component of the direction that sets the element gain; the BS and the UE have none.
ISOTROPIC = -1
PATTERN_AXIS = {"horizontal": 0, "vertical": 1, "cosine": 2, "isotropic": ISOTROPIC}


class AntennaArray(NamedTuple):
    """A half-wavelength array of rows × columns at `origin`, along x and y."""

    origin: tuple[float, float, float]
    rows: int
    columns: int
    pattern_axis: int
    wavelength_m: float
    min_distance_m: float  # a shorter distance counts as this
    amplitude_at_1_m: float  # √C
    exponent: float  # n


@inner
def trace_ray(link: AntennaArray, end: tuple[float, ...]) -> tuple[float, float, float, complex]:
    """(ux, uy, α, exp(−j2πd/λ)) of the ray to the point `end`. Zero distance has no direction."""
    offset = (end[0] - link.origin[0], end[1] - link.origin[1], end[2] - link.origin[2])
    x, y, z = offset
    distance = max(math.sqrt(x * x + y * y + z * z), 1e-100)
    length = max(distance, link.min_distance_m)
    cycles = length / link.wavelength_m
    spread = 1 / length if link.exponent == 2 else max(length, 1e-30) ** (-link.exponent / 2)
    passed = min(link.amplitude_at_1_m * spread, 1.0)  # no path amplifies
    # The element gain 2(r + 1)·|c|^r, with the paper's r = 1.
    gain = 1.0 if link.pattern_axis == ISOTROPIC else 4 * abs(offset[link.pattern_axis]) / distance
    delay = phasor(-2 * math.pi * (cycles - math.floor(cycles)))
    return x / distance, y / distance, math.sqrt(gain) * passed, delay


@inner
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


def steering(rows: int, columns: int, ux: float, uy: float) -> np.ndarray:
    """exp(jπ(a·ux + b·uy)) at index a·columns + b. A line array has one column."""
    half_turns = np.add.outer(ux * np.arange(rows), uy * np.arange(columns))
    return np.exp(1j * np.pi * half_turns.ravel()).astype(np.complex64)
