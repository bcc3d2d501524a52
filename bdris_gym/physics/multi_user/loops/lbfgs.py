"""L-BFGS for many small problems at once. SciPy's takes one, and its calls would cost the most."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....jit.compiled import compiled, inner

# Given which problems are meant and their points, the values and the gradients there.
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_SEATED_VALUES = (
    2**15
)  # of the points that are searched together. More would not stay in the cache.
_LONGEST_STEP = 0.3  # the root mean square of the coordinates' moves
_PATIENCE = 3  # a problem is done after this many steps in a row that change under the tolerance

# The rows of a problem's vectors. Each remembered step is followed by the fall in the gradient
# along it, and the two are scaled to a product of 1.
_MEMORY = 5
_ROWS: Any = np.arange(5)  # for each plain int, Numba would compile a function anew
_POINT, _GRADIENT, _STEP, _FALL, _PAST = _ROWS
_TRIALS, _SLOW, _STORED = range(3)  # a problem's counts: of points, slow steps and remembered ones


def ascend(
    objective: Objective,
    settle: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    rounds: int,
    tolerance: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The local optima that are reached from the (T, size) points, and the values there.

    `settle` brings a point back to the allowed set. A round tries one step for each problem. One
    that does not gain is taken back and shortened, so no result is below its start.
    """
    optima, values = np.empty(start.shape), np.empty(len(start))
    tolerances = np.full(len(start), tolerance)
    # A problem that is done leaves its seat to the next, so that few rounds are nearly empty.
    seats = entered = min(max(_SEATED_VALUES // start.shape[1], 8), len(start))
    vectors = np.zeros((seats, _PAST + 2 * _MEMORY, start.shape[1]))
    value, counts = np.empty(seats), np.zeros((seats, 3), np.int64)
    active, problems, wanted = np.arange(seats), np.arange(seats), start[:seats]
    while len(active):
        trial = settle(wanted)
        reached, gradient = objective(problems, trial)
        wanted, done, least = (
            np.empty(trial.shape),
            np.empty(len(trial), bool),
            tolerances[problems],
        )
        _advance(
            vectors, value, counts, active, trial, reached, gradient, rounds, least, wanted, done
        )
        if len(over := done.nonzero()[0]):
            optima[problems[over]] = vectors[active[over], _POINT]
            values[problems[over]] = value[active[over]]
            free = over[: len(start) - entered]
            problems[free] = np.arange(entered, entered := entered + len(free))
            wanted[free], counts[active[free]], done[free] = start[problems[free]], 0, False
            if len(free) < len(over):
                active, problems, wanted = active[~done], problems[~done], wanted[~done]
    return optima, values


@compiled
def _advance(
    vectors: np.ndarray,
    value: np.ndarray,
    counts: np.ndarray,
    active: np.ndarray,
    trial: np.ndarray,
    reached: np.ndarray,
    gradient: np.ndarray,
    rounds: int,
    tolerances: np.ndarray,
    wanted: np.ndarray,
    done: np.ndarray,
) -> None:
    """Takes in the trials at the active seats. Fills in the points to try next, and who is done."""
    shares = np.empty(_MEMORY)
    for index in range(len(active)):
        seat, stretch = active[index], 0.3
        V, count = vectors[seat], counts[seat]
        begun, gain = count[_TRIALS] > 0, reached[index] - value[seat]
        if gain > 0 or not begun:
            value[seat] = reached[index]
            for at in range(V.shape[1]):
                V[_FALL, at] = V[_GRADIENT, at] - gradient[index, at]
            for at in range(V.shape[1]):
                V[_POINT, at], V[_GRADIENT, at] = trial[index, at], gradient[index, at]
            curvature = _dot(V, _STEP, _FALL) if begun else 0.0
            if curvature > 0:
                past = _PAST + 2 * (count[_STORED] % _MEMORY)
                _combine(V, past, 0.0, 1 / math.sqrt(curvature), _STEP)
                _combine(V, past + 1, 0.0, 1 / math.sqrt(curvature), _FALL)
                count[_STORED] += 1
                _two_loops(V, count[_STORED], shares)
            elif not begun:
                for at in range(V.shape[1]):
                    V[_STEP, at] = gradient[index, at]
            stretch = _LONGEST_STEP / (math.sqrt(_dot(V, _STEP, _STEP) / V.shape[1]) + 1e-150)
            if begun:  # where the gradient grew along the step, the next goes twice as far
                stretch = min(stretch, 1.0 if curvature > 0 else 2.0)
        for at in range(V.shape[1]):
            V[_STEP, at] *= stretch
            wanted[index, at] = V[_POINT, at] + V[_STEP, at]
        slow = begun and not abs(gain) > tolerances[index] * abs(reached[index])
        count[_TRIALS], count[_SLOW] = count[_TRIALS] + 1, (count[_SLOW] + 1) * slow
        done[index] = count[_SLOW] >= _PATIENCE or count[_TRIALS] > rounds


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
    for at in range(V.shape[1]):  # what is not kept may be left by another problem
        V[row, at] = (keep * V[row, at] if keep else 0.0) + add * V[other, at]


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
