"""L-BFGS for many small problems at once. SciPy's takes one, and its calls would cost the most."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .compiled import compiled, inner

# Given which problems are meant and their points, the values and the gradients there.
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_BATCH_VALUES = 2**18  # of the points that are climbed together, which bounds the memory
_LONGEST_STEP = 0.3  # the root mean square of the coordinates' moves
_PATIENCE = 3  # a problem is done after this many steps in a row that change under the tolerance

# The rows of a problem's vectors. Each remembered step is followed by the fall in the gradient
# along it, and the two are scaled to a product of 1.
_MEMORY = 5
_ROWS: Any = np.arange(5)  # for each plain int, Numba would compile a function anew
_POINT, _GRADIENT, _STEP, _FALL, _PAST = _ROWS


def ascend(
    objective: Objective,
    settle: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    rounds: int,
    tolerance: float,
) -> np.ndarray:
    """Climbs from each of the (T, size) points. `settle` brings a point back to the allowed set.

    A round tries one step for each problem. One that does not gain is taken back and shortened, so
    no result is below its start.
    """
    ends, batch = start.copy(), max(_BATCH_VALUES // start.shape[1], 1)
    for first in range(0, len(start), batch):
        points = ends[first : first + batch]
        active, (stored, slow) = np.arange(len(points)), np.zeros((2, len(points)), np.int64)
        value, gradient = objective(first + active, points)
        spread = np.sqrt(np.mean(gradient**2, axis=1, keepdims=True))
        vectors = np.zeros((len(points), _PAST + 2 * _MEMORY, points.shape[1]))
        vectors[:, _POINT], vectors[:, _GRADIENT] = points, gradient
        vectors[:, _STEP] = _LONGEST_STEP * gradient / np.maximum(spread, 1e-150)
        wanted = points + vectors[:, _STEP]
        for _ in range(rounds):
            trial = settle(wanted)
            reached, slope = objective(first + active, trial)
            gain = reached - value[active]
            value[active] = np.maximum(reached, value[active])
            slow[active] = np.where(abs(gain) > tolerance * reached, 0, slow[active] + 1)
            wanted = _next_points(vectors, stored, active, gain, trial, slope)
            going = slow[active] < _PATIENCE
            active, wanted = active[going], wanted[going]
            if not len(active):
                break
        points[:] = vectors[:, _POINT]
    return ends


@compiled
def _next_points(
    vectors: np.ndarray,
    stored: np.ndarray,
    active: np.ndarray,
    gain: np.ndarray,
    trial: np.ndarray,
    slope: np.ndarray,
) -> np.ndarray:
    """Takes in the trials of the active problems, and gives the points to try next."""
    wanted, shares = np.empty(trial.shape), np.empty(_MEMORY)
    for index in range(len(active)):
        t, stretch = active[index], 0.3
        V = vectors[t]
        if gain[index] > 0:
            for at in range(V.shape[1]):
                V[_FALL, at] = V[_GRADIENT, at] - slope[index, at]
            for at in range(V.shape[1]):
                V[_POINT, at], V[_GRADIENT, at] = trial[index, at], slope[index, at]
            curvature = _dot(V, _STEP, _FALL)
            if curvature > 0:
                past = _PAST + 2 * (stored[t] % _MEMORY)
                _combine(V, past, 0.0, 1 / math.sqrt(curvature), _STEP)
                _combine(V, past + 1, 0.0, 1 / math.sqrt(curvature), _FALL)
                stored[t] += 1
                _two_loops(V, stored[t], shares)
            # Where the slope grew along the step, the next goes twice as far the same way.
            spread = math.sqrt(_dot(V, _STEP, _STEP) / V.shape[1])
            stretch = min(1.0 if curvature > 0 else 2.0, _LONGEST_STEP / spread)
        for at in range(V.shape[1]):
            V[_STEP, at] *= stretch
            wanted[index, at] = V[_POINT, at] + V[_STEP, at]
    return wanted


@inner
def _two_loops(V: np.ndarray, stored: int, shares: np.ndarray) -> None:
    """Nocedal's recursion: the step is the gradient, times the inverse curvature that was met."""
    oldest = max(stored - _MEMORY, 0)
    _combine(V, _STEP, 0.0, 1.0, _GRADIENT)
    for turn in range(stored - 1, oldest - 1, -1):
        past = _PAST + 2 * (turn % _MEMORY)
        shares[turn - oldest] = _dot(V, past, _STEP)
        _combine(V, _STEP, 1.0, -shares[turn - oldest], past + 1)
    newest = _PAST + 2 * ((stored - 1) % _MEMORY) + 1
    _combine(V, _STEP, 1 / (_dot(V, newest, newest) + 1e-300), 0.0, _GRADIENT)
    for turn in range(oldest, stored):
        past = _PAST + 2 * (turn % _MEMORY)
        _combine(V, _STEP, 1.0, shares[turn - oldest] - _dot(V, past + 1, _STEP), past)


@inner
def _combine(V: np.ndarray, row: int, keep: float, add: float, other: int) -> None:
    for at in range(V.shape[1]):
        V[row, at] = keep * V[row, at] + add * V[other, at]


@inner
def _dot(V: np.ndarray, first: int, second: int) -> float:
    """In four sums, since one would wait for its own last addition."""
    a = b = c = d = 0.0
    size = V.shape[1]
    for quarter in range(size // 4):
        a += V[first, 4 * quarter] * V[second, 4 * quarter]
        b += V[first, 4 * quarter + 1] * V[second, 4 * quarter + 1]
        c += V[first, 4 * quarter + 2] * V[second, 4 * quarter + 2]
        d += V[first, 4 * quarter + 3] * V[second, 4 * quarter + 3]
    for at in range(size - size % 4, size):
        a += V[first, at] * V[second, at]
    return a + b + c + d
