"""The world of the model: a walking UE, Rician fading, and blockage by a chain or as measured."""

import functools

import numpy as np

from ..errors import InputError
from ..files.blockage_trace import BLOCKED_DB, BlockageTrace, load_blockage_trace
from ..physics.draws import Stream, Streams, complex_normal
from ..physics.links import Channels, DirectChannels
from ..physics.motion import draw_los, draw_walk
from ..physics.rician import RicianModel, Scattering
from ..settings.keys import ScenarioKeys
from .timeline import Timeline
from .world import refuse_first_block


class ModelledWorld:
    def __init__(self, scenario: ScenarioKeys, part: str = "train") -> None:
        self.scenario = scenario
        self.model = RicianModel(scenario)
        self.episode_blocks = scenario.episode_blocks
        self.bounds: np.ndarray | None = np.array([scenario.region_min, scenario.region_max])
        self.bs_beam = self.model.bs_beam
        self.incoming_ray = self.model.incoming_ray
        self.timeline: Timeline | None = None
        if scenario.blockage_trace is not None:
            trace = load_blockage_trace(scenario.blockage_trace)
            self.drop_db, starts = _drop_of_blocks(trace, scenario.trace_samples_per_block)
            self.timeline = Timeline(len(self.drop_db), starts, part, scenario.episode_blocks)
            self.episode_blocks = self.timeline.episode_blocks

    def episode(self, streams: Streams, first_block: int | None = None) -> "ModelledEpisode":
        return ModelledEpisode(self, streams, first_block)

    def survey(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        position, los, drop_db = self._spread(streams, count)
        return self.model.draw(position, los, Scattering(streams), with_h1, drop_db)

    def survey_direct(self, streams: Streams, count: int) -> DirectChannels:
        """A survey for Phase 1 alone, at a tenth of the cost."""
        position, los, drop_db = self._spread(streams, count)
        fading = complex_normal(streams[Stream.FADING], (count, self.scenario.num_antennas))
        return self.model.direct(position, los, fading, drop_db)

    def levels_db(self) -> list[np.ndarray]:
        return [self.drop_db]

    def _spread(
        self, streams: Streams, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Positions, LoS flags and drops, spread as a long walk's are."""
        scenario, rng = self.scenario, streams[Stream.ROUTE]
        position = rng.uniform(scenario.region_min, scenario.region_max, (count, 3))
        if self.timeline is None:
            return position, np.arange(count) >= scenario.blocked_fraction * count, None
        drop_db = self.drop_db[self.timeline.surveyed(streams, count)]
        return position, drop_db < BLOCKED_DB, drop_db


class ModelledEpisode:
    def __init__(self, world: ModelledWorld, streams: Streams, first_block: int | None) -> None:
        self._world, self._route = world, streams[Stream.ROUTE]
        self._walk = draw_walk(world.scenario, self._route)
        self._scattering = Scattering(streams, world.scenario.fading_correlation)
        self._cursor = world.timeline.place(streams, first_block) if world.timeline else None
        if not self._cursor:
            refuse_first_block(first_block)
        self._block = 0
        self._los: bool | None = None

    def take(self, count: int, with_h1: bool = False) -> Channels:
        position = self._walk.positions(np.arange(self._block, self._block + count))
        self._block += count
        if self._cursor:
            drop_db = self._world.drop_db[self._cursor.advance(count)]
            los = drop_db < BLOCKED_DB
        else:
            drop_db, los = None, draw_los(self._world.scenario, self._route, count, self._los)
            self._los = bool(los[-1])
        return self._world.model.draw(position, los, self._scattering, with_h1, drop_db)


@functools.lru_cache(maxsize=4)
def _drop_of_blocks(trace: BlockageTrace, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The drop of each block's mean power, and the first block of each of the trace's files."""
    if (shortest := min(map(len, trace.drops_db))) < samples:
        raise InputError(
            f"trace_samples_per_block is {samples}, but a trace has only {shortest}. Lower it."
        )
    takes = [drop[: len(drop) // samples * samples].reshape(-1, samples) for drop in trace.drops_db]
    power = np.mean(10 ** (-np.concatenate(takes).clip(-300, 300) / 10), axis=1)
    starts = np.cumsum([0, *map(len, takes[:-1])])
    return np.maximum(-10 * np.log10(power), 0).round(6), starts
