"""The UE's straight walk inside a box."""

from dataclasses import dataclass

import numpy as np

from .._settings.scenario import Scenario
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


def draw_walk(scenario: Scenario, rng: np.random.Generator) -> Walk:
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
