"""L-BFGS for many small problems at once. SciPy's takes one, and its calls would cost the most."""

from collections.abc import Callable

import numpy as np

from .compiled import compiled

# Given which problems are meant and their points, the values and the gradients there.
Objective = Callable[[np.ndarray | slice, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MEMORY = 6
_FIRST_STEP = 0.3  # the root mean square of a coordinate's first move
_PATIENCE = 3  # a problem is done after this many steps in a row that gain under the tolerance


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
    point, active = start.copy(), np.arange(len(start))
    value, gradient = objective(slice(None), point)
    spread = np.sqrt(np.mean(gradient**2, axis=1, keepdims=True))
    step = _FIRST_STEP * gradient / np.maximum(spread, 1e-300)
    moves, bends = np.zeros((2, len(start), _MEMORY, start.shape[1]))
    stored, slow = np.zeros((2, len(start)), np.int64)
    for _ in range(rounds):
        trial = settle(point[active] + step[active])
        reached, slope = objective(active if len(active) < len(start) else slice(None), trial)
        gain = reached - value[active]
        small = abs(gain) <= tolerance * reached
        slow[active] = np.where(small, slow[active] + 1, 0)
        gained = gain > 0
        moved = active[gained]
        point[moved], value[moved] = trial[gained], reached[gained]
        _next_steps(active, gained, slope, gradient, step, moves, bends, stored)
        active = active[slow[active] < _PATIENCE]
        if not len(active):
            break
    return point


@compiled
def _next_steps(
    active: np.ndarray,
    gained: np.ndarray,
    slope: np.ndarray,
    gradient: np.ndarray,
    step: np.ndarray,
    moves: np.ndarray,
    bends: np.ndarray,
    stored: np.ndarray,
) -> None:
    """The two-loop recursion, over the last moves and the fall in the gradient along each."""
    shares, curvature = np.empty(_MEMORY), np.empty(_MEMORY)
    for index in range(len(active)):
        t = active[index]
        g, d, new = gradient[t], step[t], slope[index]
        if not gained[index]:
            _combine(d, 0.3, 0.0, d)
            continue
        concave = _dot(d, g) > _dot(d, new)
        if concave:
            move, bend = moves[t, stored[t] % _MEMORY], bends[t, stored[t] % _MEMORY]
            for at in range(len(d)):
                move[at], bend[at] = d[at], g[at] - new[at]
            stored[t] += 1
        _combine(g, 0.0, 1.0, new)
        if not concave:  # the slope grew along the step, so go on further
            _combine(d, 2.0, 0.0, d)
            continue
        _combine(d, 0.0, 1.0, g)
        oldest = max(stored[t] - _MEMORY, 0)
        for age in range(stored[t] - 1, oldest - 1, -1):
            k = age % _MEMORY
            curvature[k] = _dot(moves[t, k], bends[t, k]) + 1e-300
            shares[k] = _dot(moves[t, k], d) / curvature[k]
            _combine(d, 1.0, -shares[k], bends[t, k])
        k = (stored[t] - 1) % _MEMORY
        _combine(d, curvature[k] / (_dot(bends[t, k], bends[t, k]) + 1e-300), 0.0, d)
        for age in range(oldest, stored[t]):
            k = age % _MEMORY
            _combine(d, 1.0, shares[k] - _dot(bends[t, k], d) / curvature[k], moves[t, k])
        spread = np.sqrt(_dot(d, d) / len(d))
        if spread > _FIRST_STEP:
            _combine(d, _FIRST_STEP / spread, 0.0, d)


@compiled
def _combine(target: np.ndarray, keep: float, add: float, other: np.ndarray) -> None:
    for at in range(len(target)):
        target[at] = keep * target[at] + add * other[at]


@compiled
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return np.dot(first, second)
