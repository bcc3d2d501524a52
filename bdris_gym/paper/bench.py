"""The settings of one run of the command, and the measurements that its parts share."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ..physics.one_user.beam_training import throughput
from ..physics.one_user.codebooks import OrthogonalCodebook, as_played
from ..physics.one_user.protocols import Result
from ..worlds.calibration import make_radio
from ..worlds.runner import run_at
from ..worlds.scenarios import Scenario, load_scenario

Variant = Literal["U", "identity", "tiles"]
MAX_DRAWS = 5000


class Place(NamedTuple):
    """Where the UE stands: (points, 3) positions, and the scenario there."""

    name: str
    scenario: Scenario
    points: np.ndarray
    draws: int  # at each point

    def changed(self, **changes: Any) -> "Place":
        return self._replace(scenario=self.scenario.replace(**changes))


class Bench:
    def __init__(self, changes: dict[str, Any], seed: int, draws: int) -> None:
        self.seed, self.draws = seed, draws
        self._changes = changes
        self.scenario = load_scenario("paper", **changes)
        self._near = load_scenario("near_surface", **changes)
        self.coherences = self.with_own("coherence_symbols", (1000, 3500))
        self.rician_factors = self.with_own("rician_k", (1, 3, 10, 100))
        self._memo: dict[Any, Any] = {}

    def with_own(self, key: str, values: tuple[Any, ...]) -> list[Any]:
        """The values to sweep, joined by the user's own."""
        return sorted({*values, getattr(self.scenario, key)})

    def path(self, axis: str) -> Place:
        """The paper's x or y path. Each has a point on the panel."""
        along = np.linspace(16, 43, 55) if axis == "x" else np.linspace(23.3, 26, 28).round(6)
        points = np.tile([25.0, 25.0, 10.0], (len(along), 1))
        points[:, "xy".index(axis)] = along
        pattern = {"x": "horizontal", "y": "vertical"}[axis]
        scenario = self.scenario.replace(**({"element_pattern": pattern} | self._changes))
        return Place(f"{axis} path", scenario, points, self.draws)

    def region(self, near: bool) -> Place:
        """Uniform points of the region near the panel, or of the paper's cuboid."""
        scenario = self._near if near else self.scenario
        shape = (20 * self.draws, 3)
        rng = np.random.default_rng([self.seed, 1])
        points = rng.uniform(scenario.region_min, scenario.region_max, shape)
        return Place("near the panel" if near else "paper's cuboid", scenario, points, 1)

    def run(self, protocol: str, place: Place, los: bool, variant: Variant = "U") -> Result:
        """(points, draws) results. One seed serves all calls, so that results are paired."""

        def measure() -> Result:
            scenario = place.scenario
            if protocol != "proposed":  # nothing else uses the threshold, so skip calibration
                scenario = scenario.replace(normalized_pfa=0.5)
            radio = make_radio(scenario)
            if variant != "U":
                radio = radio._replace(codebook=as_played(_Variant(scenario, variant), radio.panel))
            position = np.repeat(place.points, place.draws, axis=0)
            result = run_at(protocol, radio, position, np.full(len(position), los), self.seed)
            return Result(*(values.reshape(-1, place.draws) for values in result))

        return self.once((protocol, place.name, place.scenario, los, variant), measure)

    def rates(
        self, protocol: str, place: Place, los: bool, coherence: int, variant: Variant = "U"
    ) -> np.ndarray:
        """(points, draws) throughputs. Tc changes only the overhead, so one run serves every Tc."""
        longest = place.changed(coherence_symbols=max(*self.coherences, coherence))
        result = self.run(protocol, longest, los, variant)
        return throughput(
            place.changed(coherence_symbols=coherence).scenario, result.snr, result.pilots
        )

    def mix(self, blocked: np.ndarray, clear: np.ndarray) -> np.ndarray:
        share = self.scenario.blocked_fraction
        return share * blocked + (1 - share) * clear

    def once(self, key: Any, measure: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = measure()
        return self._memo[key]


def has_tiles(scenario: Scenario) -> bool:
    tile = math.isqrt(scenario.group_size)
    return tile**2 == scenario.group_size and not any(n % tile for n in scenario.panel_shape or ())


class _Variant(OrthogonalCodebook):
    """Another reading of the paper's codebook: the identity for U, or square tiles as groups."""

    def __init__(self, scenario: Scenario, variant: Variant) -> None:
        elements, group = scenario.num_elements, scenario.group_size
        super().__init__(elements, group, mix=variant != "identity")
        if variant == "tiles":
            assert scenario.panel_shape is not None
            tile, columns = math.isqrt(group), scenario.panel_shape[1]
            order = (
                np.arange(elements).reshape(-1, tile, columns // tile, tile).swapaxes(1, 2).ravel()
            )
            in_rows = self.gains
            self.gains = lambda h2, h1e: in_rows(h2[:, order], h1e[:, order])
