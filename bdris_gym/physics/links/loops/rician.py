"""The links of the Rician model, from positions and CN(0, 1) samples."""

import math

import numpy as np

from ....jit.compiled import compiled
from ..geometry import AntennaArray, phasor, trace_ray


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
        along_x, along_y = (
            phasor(math.pi * ux),
            phasor(math.pi * uy) if link.columns > 1 else 1 + 0j,
        )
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


@compiled
def with_known_beam(
    H1: np.ndarray, scale: np.float32, h1e: np.ndarray, w0: np.ndarray
) -> np.ndarray:
    """scale·H1·(I − w0·w0ᴴ) + h1e·w0ᴴ, in place of the (T, M, N_T) H1."""
    for block in range(H1.shape[0]):
        for element in range(H1.shape[1]):
            row, missing = H1[block, element], h1e[block, element]
            for antenna in range(len(row)):
                row[antenna] *= scale
                missing -= row[antenna] * w0[antenna]
            for antenna in range(len(row)):
                row[antenna] += missing * w0[antenna].conjugate()
    return H1


@compiled
def correlate(rows: np.ndarray, last: np.ndarray, correlation: float) -> None:
    """s′ = ρ·s + √(1 − ρ²)·e in place of the (E, T, n) e, from the (E, n) `last` s."""
    for episode in range(len(rows)):
        for at in range(rows.shape[2]):
            value = last[episode, at]
            for block in range(rows.shape[1]):
                fresh = math.sqrt(1 - correlation**2) * rows[episode, block, at]
                value = rows[episode, block, at] = np.complex64(correlation * value + fresh)
