"""Where the UE is, walking in a box or standing in a disc, and what blocks its direct path."""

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


def places(scenario: ScenarioKeys, shares: np.ndarray) -> np.ndarray:
    """(…, 3) points that are uniform in the users' box or disc, if the `shares` are in [0, 1)³."""
    if scenario.ue_position is None:
        return scenario.region_min + shares * np.subtract(scenario.region_max, scenario.region_min)
    inner, outer = scenario.ue_radii_m
    radius = np.sqrt(inner**2 + shares[..., 0] * (outer**2 - inner**2))
    angle = 2 * np.pi * shares[..., 1]
    offsets = np.stack([radius * np.cos(angle), radius * np.sin(angle), 0 * radius], axis=-1)
    return scenario.ue_position + offsets


def draw_walks(scenario: ScenarioKeys, generators: Sequence[np.random.Generator]) -> Walks:
    """Walks from uniform points, in uniform directions. In a disc their steps have no length."""
    low, high = np.array(scenario.ue_corners, float)
    heading = np.array([rng.standard_normal(3) for rng in generators])
    step = heading * (scenario.step_m / np.sqrt((heading**2).sum(axis=1, keepdims=True)))
    shares = np.array([rng.random(3) for rng in generators])
    if scenario.ue_position is None:
        return Walks(low, high - low, (high - low) * shares, step)
    return Walks(low, high - low, places(scenario, shares) - low, 0 * step)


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
