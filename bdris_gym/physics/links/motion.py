"""What moves: the UE, in a straight walk inside a box, and whatever blocks its direct path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...settings.keys import ScenarioKeys
from .loops.motion import folded_lines, markov_chains


@dataclass(frozen=True)
class Walks:
    """One walk for each of E episodes."""

    low: np.ndarray
    size: np.ndarray
    start: np.ndarray  # (E, 3), from `low`
    step: np.ndarray  # (E, 3) metres per block

    def positions(self, first: int, count: int) -> np.ndarray:
        """(E·count, 3). Bouncing off the walls folds each straight line into the box."""
        return folded_lines(self.low, self.size, self.start, self.step, first, count).reshape(-1, 3)


def draw_walks(scenario: ScenarioKeys, generators: Sequence[np.random.Generator]) -> Walks:
    """Walks from uniform points of the region, in uniform directions."""
    low = np.array(scenario.region_min)
    size = scenario.region_max - low
    heading = np.array([rng.standard_normal(3) for rng in generators])
    step = heading * (scenario.step_m / np.sqrt((heading**2).sum(axis=1, keepdims=True)))
    return Walks(low, size, size * [rng.random(3) for rng in generators], step)


def draw_los(
    scenario: ScenarioKeys,
    generators: Sequence[np.random.Generator],
    count: int,
    previous: np.ndarray | None,
) -> np.ndarray:
    """(E, count) flags, true with LoS. With no (E,) `previous` flags the start is stationary."""
    fraction, spell = scenario.blocked_fraction, scenario.mean_blocked_blocks
    if fraction in (0, 1):
        return np.full((len(generators), count), fraction == 0)
    # The chances that a block is blocked, which give that share and that mean spell.
    after_clear, after_blocked = fraction / (1 - fraction) / spell, 1 - 1 / spell
    first = np.full(len(generators), fraction)
    if previous is not None:
        first = np.where(previous, after_clear, after_blocked)
    uniform = np.array([rng.random(count) for rng in generators])
    return markov_chains(uniform, first, after_clear, after_blocked)
