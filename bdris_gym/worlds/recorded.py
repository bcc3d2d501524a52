"""The world of a channel file: episodes are seeded windows of one part of it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.channel_format import MIN_BLOCKS, ChannelFile
from ..physics.draws import Stream, Streams
from ..physics.links import Channels, Links, dominant_ray
from ..settings.keys import ScenarioKeys

# Shares of the file, in order.
PARTS = {"train": (0.0, 0.6), "validation": (0.6, 0.8), "test": (0.8, 1.0), "all": (0.0, 1.0)}

# Means over this many correlation times are independent enough for a 95% interval.
_CORRELATION_TIMES = 5


class Tiling(NamedTuple):
    """Episodes that together hold each block of a part once. Each array has one value for each."""

    first_block: np.ndarray
    blocks: np.ndarray  # how many belong to it; what it plays after them belongs to the next
    stretch: np.ndarray  # neighbours that are too short to be independent share a number


class RecordedWorld:
    """w0, the incoming ray and the survey come from the training part, whichever part is played."""

    def __init__(self, scenario: ScenarioKeys, file: ChannelFile, part: range) -> None:
        self._file, self._user = file, scenario.user
        self._train = part_blocks(file, "train")
        points = None if file.position is None else file.position[:, self._user]
        self.bounds = None if points is None else np.array([points.min(0), points.max(0)])
        self.bs_beam, self.incoming_ray = dominant_ray(self._h1(_spread(self._train, 256)))

        # A window never crosses one of the file's episode boundaries.
        self._edges = np.unique(np.r_[file.episode_starts, len(file.h)].clip(part.start, part.stop))
        lengths = np.diff(self._edges)
        # Episodes shrink until the file's own that hold four fifths of the blocks are long enough.
        ordered = np.sort(lengths)
        longest = ordered[np.searchsorted(ordered.cumsum(), len(part) / 5, side="right")]
        self._window = min(scenario.episode_blocks, int(longest))
        self._static = len(file.h) == 1
        self.episode_blocks = scenario.episode_blocks if self._static else self._window
        usable = lengths >= self._window
        self._ends = self._edges[1:][usable]
        self._windows_so_far = np.cumsum(lengths[usable] - self._window + 1)

    def episode(self, streams: Streams, first_block: int | None = None) -> "RecordedEpisode":
        edges = self._edges
        if first_block is None:
            window = streams[Stream.ROUTE].integers(self._windows_so_far[-1])
            at = np.searchsorted(self._windows_so_far, window, side="right")
            first_block = int(self._ends[at] - self._window - self._windows_so_far[at] + 1 + window)
        elif not edges[0] <= first_block < edges[-1]:
            raise InputError(
                f"first_block is {first_block}, but this part of the channel file has blocks "
                f"{edges[0]} to {edges[-1] - 1}. Give one of them, or choose another part."
            )
        return RecordedEpisode(self, first_block, int(edges[edges > first_block][0]))

    def tiling(self) -> Tiling:
        if self._static:
            return Tiling(np.zeros(1, int), np.array([self.episode_blocks]), np.zeros(1, int))
        shortest = _CORRELATION_TIMES * self._correlation_blocks()
        tiles, stretches = [], 0
        for start, stop in pairwise(self._edges):
            count = -((start - stop) // self.episode_blocks)
            apart = int(np.clip((stop - start) // shortest, 1, count))
            cuts = np.linspace(start, stop, count + 1).round().astype(int)
            tiles.append((cuts[:-1], np.diff(cuts), stretches + np.arange(count) * apart // count))
            stretches += apart
        return Tiling(*map(np.concatenate, zip(*tiles, strict=True)))

    def survey(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        blocks = streams[Stream.ROUTE].integers(self._train.start, self._train.stop, count)
        return self.read(blocks, with_h1)

    def read(self, blocks: np.ndarray, with_h1: bool = False) -> Channels:
        return self.links(blocks).of_user(self._user, self.bs_beam, with_h1)

    def links(self, blocks: np.ndarray) -> Links:
        file = self._file
        los, position = (None if a is None else a[blocks] for a in (file.los, file.position))
        return Links(file.h[blocks], self._h1(blocks), file.h2[blocks], los, position)

    def _h1(self, blocks: np.ndarray) -> np.ndarray:
        H1 = self._file.H1
        return H1[blocks] if len(H1) > 1 else np.broadcast_to(H1, (len(blocks), *H1.shape[1:]))

    def _correlation_blocks(self) -> int:
        """How long the UE's links remember their level, judged on the file's last blocks."""
        links = (link[-(2**16) :, self._user] for link in (self._file.h, self._file.h2))
        return max(correlation_blocks(np.log(np.linalg.norm(h, axis=1) + 1e-30)) for h in links)


class RecordedEpisode:
    def __init__(self, world: RecordedWorld, start: int, end: int) -> None:
        self._world, self._block, self._last = world, start, end - 1

    def take(self, count: int, with_h1: bool = False) -> Channels:
        # Past the end, as for the final observation, the last channel stays, with new noise.
        blocks = np.minimum(np.arange(self._block, self._block + count), self._last)
        self._block += count
        return self._world.read(blocks, with_h1)


def part_blocks(file: ChannelFile, part: str) -> range:
    """The blocks of a part. A file of five or more episodes is cut between episodes."""
    total, starts = len(file.h), file.episode_starts
    if total < MIN_BLOCKS:  # too few to hold any out
        return range(total)
    edges = [*starts.tolist(), total] if len(starts) >= 5 else range(total + 1)
    return range(*(edges[round(share * (len(edges) - 1))] for share in PARTS[part]))


def correlation_blocks(level: np.ndarray) -> int:
    """The sum of the autocorrelation up to its first zero: τ for a memory of exp(−t/τ)."""
    spectrum = np.fft.rfft(level.astype(float) - level.mean(dtype=float), 2 * len(level))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(level)]
    if covariance[0] < 1e-8 * len(level):  # the level never changes
        return 1
    return round(covariance[: (covariance > 0).argmin()].sum() / covariance[0])


def _spread(blocks: range, most: int) -> np.ndarray:
    return np.array(blocks[:: len(blocks) // most + 1])
