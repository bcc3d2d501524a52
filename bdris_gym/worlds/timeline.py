"""A recording's blocks in time: its parts, and where episodes lie in one of them."""

from collections.abc import Sequence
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
# A recording of fewer correlation times than this makes them look shorter than they are.
_TIMES_TO_JUDGE = 30
_FEWEST_WINDOWS = 16
_CLEAR = 3  # standard deviations of a white series' correlation
# The share of a take that is averaged at its end, as a divisor, and the most blocks. That shows a
# slow level through fast fading.
_END_BLOCKS = ((2, 30), (6, 10))
_LOG_ODDS = 3
_SURE = 3.3  # standard deviations, for a chance of 1 in 2,000
_JUMP = 4  # times the usual step inside a take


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
        self._takes = np.r_[starts, total]
        self._edges = np.unique(self._takes.clip(self.played.start, self.played.stop))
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

    def sampled(self, streams: Streams, count: int) -> np.ndarray:
        """Random blocks of the training part, whichever part is played."""
        train = self.parts["train"]
        return streams[Stream.ROUTE].integers(train.start, train.stop, count)

    def tiling(self, levels_db: Sequence[np.ndarray]) -> Tiling:
        """`levels_db` are those of the whole recording, and show how long it remembers."""
        if self._static:
            return Tiling(np.zeros(1, int), np.array([self.episode_blocks]), np.zeros(1, int))
        joined = running_on(self._takes, levels_db)
        memory = max(map(correlation_blocks, levels_db))
        is_judged = len(levels_db[0]) >= _TIMES_TO_JUDGE * memory
        breaks = [edge for edge in self._edges[1:-1] if edge not in joined]
        tiles, stretches = [], 0
        for start, stop in pairwise([self._edges[0], *breaks, self._edges[-1]]):
            takes = self._edges[
                np.searchsorted(self._edges, start) : np.searchsorted(self._edges, stop) + 1
            ]
            ends = [
                np.linspace(a, b, 1 - (a - b) // self.episode_blocks)[1:]
                for a, b in pairwise(takes)
            ]
            cuts = np.concatenate([[start], *ends]).round().astype(int)
            count = len(cuts) - 1
            fit = is_judged * (stop - start) // (_CORRELATION_TIMES * memory)
            # Where over five fit, they grow in length as in number, and so in independence.
            apart = int(np.clip(min(fit, np.sqrt(5 * fit)), 1, count))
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


def running_on(edges: np.ndarray, levels_db: Sequence[np.ndarray]) -> set[int]:
    """The edges between takes at which one recording was merely cut.

    One cut says too little, so all are judged together. A cut at which the level jumps is then
    still a break.
    """
    if len(edges) < 6:
        return set()
    length = np.median(np.diff(edges))
    widths = {int(np.clip(length // parts, 1, most)) for parts, most in _END_BLOCKS}
    found = [_jumps(edges, level, width) for level in levels_db for width in widths]
    if not (jumps := [each for each in found if each is not None]):
        return set()
    breaks = edges[1:-1][np.any(jumps, axis=0)]
    return set(edges[1:-1].tolist()) - set(breaks.tolist())


def _jumps(edges: np.ndarray, level: np.ndarray, width: int) -> np.ndarray | None:
    """Where the mean of `width` blocks jumps at an edge, or None if the takes look separate.

    They do not if the end of a take predicts the start of the next, or if the steps across the
    edges are far likelier to be those inside a take than those between any two takes.
    """
    sums = np.r_[0, np.cumsum(level - level.mean(), dtype=float)] / width

    def around(at: np.ndarray) -> np.ndarray:
        places = np.add.outer([-width, 0, width], at).clip(0, len(sums) - 1)
        return np.diff(sums[places], axis=0)

    before, after = around(edges[1:-1])
    if min(before.std(), after.std()) < 1e-3:
        return None
    correlation = np.clip(np.corrcoef(before, after)[0, 1], 0, 1 - 1e-12)
    steps, apart = (after - before) ** 2, 2 * np.var(np.r_[before, after], ddof=1)
    is_cut = np.arctanh(correlation) * np.sqrt(len(before) - 3) > _SURE and steps.mean() < apart
    inside = np.arange(width, edges[-1] - width + 1)
    inside = inside[
        edges.searchsorted(inside - width, "right") == edges.searchsorted(inside + width)
    ]
    if not len(inside):
        return np.zeros(len(before), bool) if is_cut else None
    usual = np.mean(np.diff(around(inside), axis=0) ** 2) + 1e-12
    log_odds = np.sum(np.log(apart / usual) + steps / apart - steps / usual) / 2
    return steps > _JUMP**2 * usual if is_cut or (apart > usual and log_odds > _LOG_ODDS) else None


def correlation_blocks(level_db: np.ndarray) -> int:
    """How long the slowest change that can be seen lasts: τ for a memory of exp(−t/τ).

    Fast fading hides slow shadowing, and so does blockage. The means of ever wider windows see
    through the first, and their peaks through the second.
    """
    means = peaks = level_db.astype(float)
    width, longest = 1, _memory(means)
    while len(means) >= 2 * _FEWEST_WINDOWS:
        width, paired = 2 * width, len(means) // 2 * 2
        means = (means[:paired:2] + means[1:paired:2]) / 2
        peaks = np.maximum(peaks[:paired:2], peaks[1:paired:2])
        longest = max(longest, *(width * _memory(each) for each in (means, peaks)))
    return max(round(longest), 1)


def _memory(values: np.ndarray) -> float:
    """The mean lag under the autocovariance, up to its first zero. 0 if the values look white.

    Unlike the area under the autocorrelation, it does not shrink when white noise is added.
    """
    count = len(values)
    spectrum = np.fft.rfft(values - values.mean(), 2 ** (2 * count).bit_length())
    covariance = np.fft.irfft(abs(spectrum) ** 2)[:count]
    if covariance[0] < 1e-6 * count or covariance[1] < _CLEAR * covariance[0] / np.sqrt(count):
        return 0.0
    positive = covariance[: (covariance > 0).argmin()]
    area = positive.sum() - positive[0] / 2
    # The area is the larger where a level changes smoothly, and then ends its memory abruptly.
    return float(max(np.arange(len(positive)) @ positive / area, area / positive[0]))
