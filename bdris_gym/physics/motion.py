"""What moves: the UE, in a straight walk inside a box, and whatever blocks its direct path."""

from dataclasses import dataclass

import numpy as np

from ..settings.keys import ScenarioKeys
from .compiled import compiled


@dataclass(frozen=True)
class Walk:
    low: np.ndarray
    size: np.ndarray
    start: np.ndarray  # from `low`
    step: np.ndarray  # metres per block

    def positions(self, blocks: np.ndarray) -> np.ndarray:
        """(T, 3) positions. Bouncing off the walls folds the straight line into the box."""
        return self.low + _fold(self.start, self.step, self.size, blocks)


def draw_walk(scenario: ScenarioKeys, rng: np.random.Generator) -> Walk:
    """A walk from a uniform point of the region, in a uniform direction."""
    low = np.array(scenario.region_min)
    size = scenario.region_max - low
    heading = rng.standard_normal(3)
    step = heading * (scenario.step_m / np.sqrt(heading @ heading))
    return Walk(low, size, size * rng.random(3), step)


@compiled
def _fold(start: np.ndarray, step: np.ndarray, size: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    folded = np.zeros((len(blocks), 3))
    for axis in range(3):
        if size[axis] > 0:
            for row in range(len(blocks)):
                laps = (start[axis] + blocks[row] * step[axis]) / (2 * size[axis])
                folded[row, axis] = 2 * size[axis] * abs(laps - np.rint(laps))
    return folded


def draw_los(
    scenario: ScenarioKeys, rng: np.random.Generator, count: int, previous: bool | None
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
