"""The world of the model: a walking UE, Rician fading, and blockage by a chain or as measured."""

import functools
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..files.blockage_trace import BlockageTrace, load_blockage_trace
from ..files.trace_levels import BLOCKED_DB
from ..physics.links.channels import Channels, DirectChannels, Links
from ..physics.links.motion import draw_los, draw_walks, places
from ..physics.links.rician import RicianModel, Scattering
from ..physics.links.streams import Stream, Streams
from ..settings.keys import ScenarioKeys
from .timeline import Timeline
from .world import Episodes, refuse_first_blocks


class ModelledWorld:
    def __init__(self, scenario: ScenarioKeys, part: str = "train") -> None:
        self.scenario = scenario
        self.model = RicianModel(scenario)
        self.episode_blocks = scenario.episode_blocks
        corners = np.array(scenario.ue_corners)
        if scenario.reflect_users:
            corners = np.vstack([corners, self.mirrored(corners)])
        self.bounds: np.ndarray | None = np.array([corners.min(axis=0), corners.max(axis=0)])
        self.bs_beam = self.model.bs_beam
        self.incoming_ray = self.model.incoming_ray
        self.timeline: Timeline | None = None
        if scenario.blockage_trace is not None:
            trace = trace_of(scenario)
            self.drop_db, starts = _drop_of_blocks(trace, scenario.trace_samples_per_block)
            self.timeline = Timeline(len(self.drop_db), starts, part, scenario.episode_blocks)
            self.episode_blocks = self.timeline.episode_blocks

    def episodes(self, streams: Streams, first_blocks: Sequence[int] | None = None) -> Episodes:
        return _ModelledEpisodes(self, streams, first_blocks)

    def sample(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        position, los, drop_db = self._spread(streams, count)
        return self.model.draw(position, los, Scattering(streams), with_h1, drop_db)

    def sample_direct(self, streams: Streams, count: int) -> DirectChannels:
        """A sample for Phase 1 alone, at a tenth of the cost."""
        position, los, drop_db = self._spread(streams, count)
        fading = streams.normal(Stream.FADING, (count, self.scenario.num_antennas))
        return self.model.direct(position, los, fading, drop_db)

    def levels_db(self) -> list[np.ndarray]:
        return [self.drop_db]

    def mirrored(self, points: np.ndarray) -> np.ndarray:
        """The images of (T, 3) points in the panel's plane."""
        return points * [1, 1, -1] + [0, 0, 2 * self.scenario.ris_position[2]]

    def _spread(
        self, streams: Streams, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Positions, LoS flags and drops, spread as a long walk's are."""
        scenario, rng = self.scenario, streams[Stream.ROUTE]
        position = places(scenario, rng.random((count, 3)))
        if self.timeline is None:
            return position, np.arange(count) >= scenario.blocked_fraction * count, None
        drop_db = self.drop_db[self.timeline.sampled(streams, count)]
        return position, drop_db < BLOCKED_DB, drop_db


class _ModelledEpisodes:
    """One user's. Further users walk, fade and are blocked apart from it, and share its feed."""

    def __init__(
        self,
        world: ModelledWorld,
        streams: Streams,
        first_blocks: Sequence[int] | None,
        user: int = 0,
    ) -> None:
        self._world, self._streams, self._user = world, streams, user
        self._routes = streams.generators(Stream.ROUTE)
        self._walks = draw_walks(world.scenario, self._routes)
        self._scattering = Scattering(streams, world.scenario.fading_correlation)
        self._cursor = world.timeline.place(streams, first_blocks) if world.timeline else None
        if not self._cursor:
            refuse_first_blocks(first_blocks)
        self._block = 0
        self._los: np.ndarray | None = None

    def take(self, count: int, with_h1: bool = False) -> Channels:
        position, los, drop_db = self._advance(count)
        return self._world.model.draw(position, los, self._scattering, with_h1, drop_db)

    def _advance(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        position = self._walks.positions(self._block, count)
        if self._user < self._world.scenario.reflect_users:
            position = self._world.mirrored(position)
        self._block += count
        if self._cursor:
            drop_db = self._world.drop_db[self._cursor.advance(count)]
            los = drop_db < BLOCKED_DB
        else:
            drop_db, los = None, draw_los(self._world.scenario, self._routes, count, self._los)
            self._los = los[:, -1]
        return position, los.ravel(), drop_db

    def links(self, count: int) -> Links:
        (place, clear, drop_db), model = self._advance(count), self._world.model
        users = [model.draw(place, clear, self._scattering, True, drop_db)]
        users += [other.take(count) for other in self._others]
        for scattering in self._other_antennas:  # they move and are blocked with the first
            place = place + np.array([self._world.scenario.wavelength_m / 2, 0, 0])
            users.append(model.draw(place, clear, scattering, False, drop_db))
        h, h2, los, position = (
            np.stack([getattr(user, name) for user in users], axis=1)
            for name in ("h", "h2", "los", "position")
        )
        return Links._make((h, users[0].H1, h2, los, position))

    @functools.cached_property
    def _others(self) -> list["_ModelledEpisodes"]:
        users = range(1, self._world.scenario.num_users)
        return [
            _ModelledEpisodes(self._world, self._streams.of_other_user(u), None, u) for u in users
        ]

    @functools.cached_property
    def _other_antennas(self) -> list[Scattering]:
        scenario = self._world.scenario
        streams = map(self._streams.of_other_user, range(1, scenario.user_antennas))
        return [Scattering(each, scenario.fading_correlation) for each in streams]


def trace_of(scenario: ScenarioKeys) -> BlockageTrace:
    """The scenario's `blockage_trace`, read as its other keys say."""
    assert scenario.blockage_trace
    return load_blockage_trace(scenario.blockage_trace, scenario.trace_clear_window)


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
