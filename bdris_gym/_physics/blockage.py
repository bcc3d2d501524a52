"""The two-state Markov chain that blocks the direct path."""

import numpy as np

from .._settings.scenario import Scenario


def draw_los(
    scenario: Scenario, rng: np.random.Generator, count: int, previous: bool | None
) -> np.ndarray:
    """(T,) flags, true where LoS is present. With no `previous` block the start is stationary."""
    fraction, spell = scenario.blocked_fraction, scenario.mean_blocked_blocks
    if fraction in (0, 1):
        return np.full(count, fraction == 0)
    blocked_next = {None: fraction, False: 1 - 1 / spell, True: fraction / (1 - fraction) / spell}
    los = previous
    return np.array([los := draw >= blocked_next[los] for draw in rng.random(count).tolist()])
