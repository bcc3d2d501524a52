"""The UE's walk, and the Markov chain of its blockage."""

import numpy as np

from ....jit.compiled import compiled


def folded_lines(
    low: np.ndarray, size: np.ndarray, start: np.ndarray, step: np.ndarray, first: int, count: int
) -> np.ndarray:
    """(E, count, 3) the points start + t·step from t = `first` on, mirrored into a box."""
    points = np.empty((len(start), count, 3))
    _fold(low, size, start, step, first, points)
    return points


@compiled
def _fold(
    low: np.ndarray,
    size: np.ndarray,
    start: np.ndarray,
    step: np.ndarray,
    first: int,
    out: np.ndarray,
) -> None:
    for walk in range(len(out)):
        for row in range(out.shape[1]):
            for axis in range(3):
                distance = start[walk, axis] + (first + row) * step[walk, axis]
                laps = distance / (2 * size[axis]) if size[axis] > 0 else 0.0
                out[walk, row, axis] = low[axis] + 2 * size[axis] * abs(laps - np.rint(laps))


def markov_chains(
    uniform: np.ndarray, first: np.ndarray, after_clear: float, after_blocked: float
) -> np.ndarray:
    """(E, T) flags, true where the `uniform` draw reaches the chance of being blocked."""
    los = np.empty(uniform.shape, bool)
    _run_chains(uniform, first, after_clear, after_blocked, los)
    return los


@compiled
def _run_chains(
    uniform: np.ndarray,
    first: np.ndarray,
    after_clear: float,
    after_blocked: float,
    los: np.ndarray,
) -> None:
    for episode in range(len(first)):
        chance = first[episode]
        for block in range(uniform.shape[1]):
            los[episode, block] = uniform[episode, block] >= chance
            chance = after_clear if los[episode, block] else after_blocked
