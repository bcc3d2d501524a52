"""The UE's straight walk inside a box."""

from dataclasses import dataclass

import numpy as np

from .._settings.scenario import Scenario


@dataclass(frozen=True)
class Walk:
    low: np.ndarray
    size: np.ndarray
    start: np.ndarray  # from `low`
    step: np.ndarray  # metres per block

    def positions(self, blocks: np.ndarray) -> np.ndarray:
        """(T, 3) positions. Bouncing off the walls folds the straight line into the box."""
        unfolded = self.start + np.multiply.outer(blocks, self.step)
        period = np.where(self.size > 0, 2 * self.size, np.inf)
        folded = abs(unfolded - 2 * self.size * np.rint(unfolded / period))
        return self.low + np.minimum(folded, self.size)


def draw_walk(scenario: Scenario, rng: np.random.Generator) -> Walk:
    """A walk from a uniform point of the region, in a uniform direction."""
    low = np.array(scenario.region_min)
    size = scenario.region_max - low
    heading = rng.standard_normal(3)
    step = heading * (scenario.step_m / np.sqrt(heading @ heading))
    return Walk(low, size, size * rng.random(3), step)
