"""Takes a link apart into its shape and its level, as an observation shows them."""

import math

import numpy as np

from ....jit.compiled import compiled


def at_unit_power(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales (T, count, n) links in single precision to a mean power of 1.

    Gives their (T, count, 2·n) real and imaginary parts, and the (T, count) powers that they had.
    """
    parts = np.ascontiguousarray(links).view(np.float32)
    units, powers = np.empty(parts.shape, np.float32), np.empty(parts.shape[:2])
    _scale(parts, units, powers)
    return units, powers


@compiled
def _scale(parts: np.ndarray, units: np.ndarray, powers: np.ndarray) -> None:
    for block in range(parts.shape[0]):
        for link in range(parts.shape[1]):
            total = 0.0
            for at in range(parts.shape[2]):
                total += np.float64(parts[block, link, at]) * parts[block, link, at]
            powers[block, link] = 2 * total / parts.shape[2] + 1e-200
            scale = 1 / math.sqrt(powers[block, link])
            for at in range(parts.shape[2]):
                units[block, link, at] = parts[block, link, at] * scale
