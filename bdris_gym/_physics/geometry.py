"""Line-of-sight rays: direction, path loss, travel phase and steering vectors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._settings.scenario import Scenario
from .draws import polar

PATTERN_AXIS = {"horizontal": 0, "vertical": 1, "cosine": 2}


class Ray(NamedTuple):
    direction: np.ndarray  # (T, 3) unit vectors; zero where the two ends coincide
    amplitude: np.ndarray  # (T,) the paper's α
    delay_rad: np.ndarray  # (T,) 2πd/λ, modulo 2π


def trace_ray(scenario: Scenario, start: ArrayLike, end: ArrayLike, pattern: str | None) -> Ray:
    """The free-space ray between two points. `pattern` is that of the panel, if it is one end."""
    offset = np.atleast_2d(np.subtract(end, start))
    distance = np.sqrt(np.einsum("ti,ti->t", offset, offset))
    direction = offset / np.maximum(distance, 1e-300)[:, None]
    # The far-field law diverges inside the panel, so distances stop at its side, √M·λ/2.
    cycles = np.maximum(distance / scenario.wavelength_m, math.sqrt(scenario.num_elements) / 2)
    amplitude = 1 / (4 * math.pi * cycles)
    if pattern is not None:
        amplitude *= np.sqrt(element_gain(direction[:, PATTERN_AXIS[pattern]]))
    return Ray(direction, amplitude, 2 * math.pi * (cycles - np.floor(cycles)))


def element_gain(cosine: np.ndarray) -> np.ndarray:
    """The power gain 2(r + 1)·|c|^r of one element, with the paper's r = 1."""
    return 4 * abs(cosine)


def line_phases(count: int, cosine: np.ndarray) -> np.ndarray:
    """(T, count) phases π·n·u of a half-wavelength line array."""
    return np.multiply.outer(cosine, math.pi * np.arange(count))


def line_steering(count: int, cosine: np.ndarray) -> np.ndarray:
    """(T, count) steering vectors with entries of modulus 1."""
    return polar(1.0, line_phases(count, cosine))


def panel_steering(num_elements: int, direction: np.ndarray) -> np.ndarray:
    """(T, M) steering vectors of the square panel. Entry (a, b) is at index a·√M + b."""
    side = math.isqrt(num_elements)
    along_x, along_y = (line_steering(side, direction[:, axis]) for axis in (0, 1))
    return (along_x[:, :, None] * along_y[:, None, :]).reshape(-1, num_elements)
