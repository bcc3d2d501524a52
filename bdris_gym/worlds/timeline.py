"""A recording's blocks in time: its parts, and where episodes lie in one of them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.channel_format import MIN_BLOCKS
from ..physics.links.streams import Stream, Streams

# Shares of the recording, in order.
PARTS = {"train": (0.0, 0.6), "validation": (0.6, 0.8), "test": (0.8, 1.0), "all": (0.0, 1.0)}

# Means over this many correlation times are independent enough for a 95% interval.
_CORRELATION_TIMES = 5


class Tiling(NamedTuple):
    """Episodes that together hold each block of a part once. Each array has one value for each."""

    first_block: np.ndarray
    blocks: np.ndarray  # how many belong to it; what it plays after them belongs to the next
    stretch: np.ndarray  # neighbours that are too short to be independent share a number


class Timeline:
    """`total` blocks, recorded in takes that begin at `starts`. No episode crosses two takes."""

    def __init__(self, total: int, starts: np.ndarray, part: str, episode_blocks: int) -> None:
        # Five or more takes are cut between takes. Under five blocks, none can be held out.
        cuts = [*starts.tolist(), total] if len(starts) >= 5 else range(total + 1)
        self.parts = {
            name: range(*(cuts[round(share * (len(cuts) - 1))] for share in shares))
            if total >= MIN_BLOCKS
            else range(total)
            for name, shares in PARTS.items()
        }
        self.played = self.parts[part]
        self._edges = np.unique(np.r_[starts, total].clip(self.played.start, self.played.stop))
        lengths = np.diff(self._edges)
        # Episodes shrink until takes that hold four fifths of the blocks are long enough.
        ordered = np.sort(lengths)
        longest = ordered[np.searchsorted(ordered.cumsum(), len(self.played) / 5, side="right")]
        self._window, self._static = min(episode_blocks, int(longest)), total == 1
        self.episode_blocks = episode_blocks if self._static else self._window
        usable = lengths >= self._window
        self._ends = self._edges[1:][usable]
        self._windows_so_far = np.cumsum(lengths[usable] - self._window + 1)

    def place(self, streams: Streams, first_blocks: Sequence[int] | None) -> "Cursor":
        """Episodes that start at `first_blocks`, or where their seeds put them."""
        edges, so_far = self._edges, self._windows_so_far
        if first_blocks is None:
            windows = np.array(
                [rng.integers(so_far[-1]) for rng in streams.generators(Stream.ROUTE)]
            )
            at = np.searchsorted(so_far, windows, side="right")
            first_blocks = self._ends[at] - self._window - so_far[at] + 1 + windows
        elif outside := [block for block in first_blocks if not edges[0] <= block < edges[-1]]:
            raise InputError(
                f"first_block is {outside[0]}, but this part of the file has blocks "
                f"{edges[0]} to {edges[-1] - 1}. Give one of them, or choose another part."
            )
        starts = np.asarray(first_blocks)
        return Cursor(starts, edges[np.searchsorted(edges, starts, side="right")])

    def surveyed(self, streams: Streams, count: int) -> np.ndarray:
        """Random blocks of the training part, whichever part is played."""
        train = self.parts["train"]
        return streams[Stream.ROUTE].integers(train.start, train.stop, count)

    def tiling(self, levels_db: Iterable[np.ndarray]) -> Tiling:
        """`levels_db` are what the recording holds, and show how long it remembers."""
        if self._static:
            return Tiling(np.zeros(1, int), np.array([self.episode_blocks]), np.zeros(1, int))
        shortest = _CORRELATION_TIMES * max(map(correlation_blocks, levels_db))
        tiles, stretches = [], 0
        for start, stop in pairwise(self._edges):
            count = -((start - stop) // self.episode_blocks)
            apart = int(np.clip((stop - start) // shortest, 1, count))
            cuts = np.linspace(start, stop, count + 1).round().astype(int)
            tiles.append((cuts[:-1], np.diff(cuts), stretches + np.arange(count) * apart // count))
            stretches += apart
        return Tiling(*map(np.concatenate, zip(*tiles, strict=True)))


class Cursor:
    def __init__(self, starts: np.ndarray, ends: np.ndarray) -> None:
        self._next, self._last = starts[:, None], ends[:, None] - 1

    def advance(self, count: int) -> np.ndarray:
        """Each episode's next blocks. Past the end of a take, its last block stays."""
        blocks, self._next = self._next + np.arange(count), self._next + count
        return np.minimum(blocks, self._last).ravel()


def correlation_blocks(level_db: np.ndarray) -> int:
    """The sum of the autocorrelation up to its first zero: τ for a memory of exp(−t/τ)."""
    spectrum = np.fft.rfft(level_db.astype(float) - level_db.mean(dtype=float), 2 * len(level_db))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(level_db)]
    if covariance[0] < 1e-6 * len(level_db):  # the level never changes
        return 1
    return round(covariance[: (covariance > 0).argmin()].sum() / covariance[0])
