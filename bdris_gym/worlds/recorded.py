"""The world of a channel file: episodes are seeded windows of one part of it."""

from collections.abc import Sequence

import numpy as np

from ..files.channel_format import ChannelFile
from ..physics.links.channels import Channels, Links, dominant_ray
from ..physics.links.streams import Streams
from ..settings.keys import ScenarioKeys
from .timeline import Cursor, Timeline
from .world import Episodes


class RecordedWorld:
    """w0, the incoming ray and the sample come from the training part, whichever part is played."""

    def __init__(self, scenario: ScenarioKeys, file: ChannelFile, part: str) -> None:
        self._file, self._users = file, scenario.users
        timeline = Timeline(len(file.h), file.episode_starts, part, scenario.episode_blocks)
        self.timeline: Timeline = timeline
        self.episode_blocks = timeline.episode_blocks
        points = None if file.position is None else file.position[:, self._users]
        self.bounds = None if points is None else np.array([points.min((0, 1)), points.max((0, 1))])
        train = timeline.parts["train"]
        spread = np.array(train[:: len(train) // 256 + 1])
        self.bs_beam, self.incoming_ray = dominant_ray(self.links(spread).H1)

    def episodes(self, streams: Streams, first_blocks: Sequence[int] | None = None) -> Episodes:
        return _RecordedEpisodes(self, self.timeline.place(streams, first_blocks))

    def sample(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        return self.read(self.timeline.sampled(streams, count), with_h1)

    def levels_db(self) -> list[np.ndarray]:
        links = (link[:, self._users] for link in (self._file.h, self._file.h2))
        norms = np.hstack([np.linalg.norm(link, axis=2) for link in links])
        return list(20 * np.log10(norms.T + 1e-30))

    def read(self, blocks: np.ndarray, with_h1: bool = False) -> Channels:
        return self.links(blocks).of_first_user(self.bs_beam, with_h1)

    def links(self, blocks: np.ndarray) -> Links:
        file = self._file
        fixed = np.broadcast_to(file.H1[0], (len(blocks), *file.H1.shape[1:]))
        H1 = file.H1[blocks] if len(file.H1) > 1 else fixed
        los, position = (None if a is None else a[blocks] for a in (file.los, file.position))
        return Links(file.h[blocks], H1, file.h2[blocks], los, position).of_users(self._users)


class _RecordedEpisodes:
    def __init__(self, world: RecordedWorld, cursor: Cursor) -> None:
        self._world, self._cursor = world, cursor

    def take(self, count: int, with_h1: bool = False) -> Channels:
        return self._world.read(self._cursor.advance(count), with_h1)

    def links(self, count: int) -> Links:
        return self._world.links(self._cursor.advance(count))
