"""The world of the model: a walking UE, Markov blockage and Rician fading."""

import numpy as np

from ..physics.draws import Stream, Streams, complex_normal
from ..physics.links import Channels, DirectChannels
from ..physics.motion import draw_los, draw_walk
from ..physics.rician import RicianModel
from ..settings.keys import ScenarioKeys
from .world import refuse_first_block


class ModelledWorld:
    def __init__(self, scenario: ScenarioKeys) -> None:
        self.scenario = scenario
        self.model = RicianModel(scenario)
        self.episode_blocks = scenario.episode_blocks
        self.bounds: np.ndarray | None = np.array([scenario.region_min, scenario.region_max])
        self.bs_beam = self.model.bs_beam
        self.incoming_ray = self.model.incoming_ray

    def episode(self, streams: Streams, first_block: int | None = None) -> "ModelledEpisode":
        refuse_first_block(first_block)
        return ModelledEpisode(self, streams)

    def survey(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        return self.model.draw(*self._spread(streams, count), streams, with_h1)

    def survey_direct(self, streams: Streams, count: int) -> DirectChannels:
        """A survey for Phase 1 alone, at a tenth of the cost."""
        fading = complex_normal(streams[Stream.FADING], (count, self.scenario.num_antennas))
        return self.model.direct(*self._spread(streams, count), fading)

    def _spread(self, streams: Streams, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions and LoS flags, spread as a long walk's are: uniformly over the region."""
        scenario, rng = self.scenario, streams[Stream.ROUTE]
        position = rng.uniform(scenario.region_min, scenario.region_max, (count, 3))
        return position, np.arange(count) >= scenario.blocked_fraction * count


class ModelledEpisode:
    def __init__(self, world: ModelledWorld, streams: Streams) -> None:
        self._world, self._streams = world, streams
        self._walk = draw_walk(world.scenario, streams[Stream.ROUTE])
        self._block = 0
        self._los: bool | None = None

    def take(self, count: int, with_h1: bool = False) -> Channels:
        position = self._walk.positions(np.arange(self._block, self._block + count))
        los = draw_los(self._world.scenario, self._streams[Stream.ROUTE], count, self._los)
        self._block += count
        self._los = bool(los[-1])
        return self._world.model.draw(position, los, self._streams, with_h1)
