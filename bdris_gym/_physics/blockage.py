"""The two-state Markov chain that blocks the direct path."""

import numpy as np

from .._settings.scenario import Scenario
from .compiled import compiled


def draw_los(
    scenario: Scenario, rng: np.random.Generator, count: int, previous: bool | None
) -> np.ndarray:
    """(T,) flags, true where LoS is present. With no `previous` block the start is stationary."""
    fraction, spell = scenario.blocked_fraction, scenario.mean_blocked_blocks
    if fraction in (0, 1):
        return np.full(count, fraction == 0)
    after_clear, after_blocked = fraction / (1 - fraction) / spell, 1 - 1 / spell
    first = fraction if previous is None else after_clear if previous else after_blocked
    return _run_chain(rng.random(count), first, after_clear, after_blocked)


@compiled
def _run_chain(
    uniform: np.ndarray, first: float, after_clear: float, after_blocked: float
) -> np.ndarray:
    """The three probabilities are those of a block being blocked."""
    los = np.empty(len(uniform), np.bool_)
    chance = first
    for block in range(len(los)):
        los[block] = uniform[block] >= chance
        chance = after_clear if los[block] else after_blocked
    return los
