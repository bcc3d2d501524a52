"""The world of a channel file: episodes are seeded windows of one part of it."""

import numpy as np

from .._channel_files.contents import ChannelFile
from .._physics.channels import Channels
from .._physics.draws import Stream, Streams
from .._settings.scenario import Scenario

# Shares of the file, in order.
PARTS = {"train": (0.0, 0.6), "validation": (0.6, 0.8), "test": (0.8, 1.0), "all": (0.0, 1.0)}


class RecordedWorld:
    """w0, the incoming ray and the survey come from the training part, whichever part is played."""

    def __init__(self, scenario: Scenario, file: ChannelFile, part: range) -> None:
        self._file = file
        self._train = part_blocks(file, "train")
        points = file.position
        self.bounds = None if points is None else np.array([points.min(0), points.max(0)])
        self.bs_beam, self.incoming_ray = _dominant_ray(self._h1(_spread(self._train, 256)))

        # A window never crosses one of the file's episode boundaries.
        edges = np.unique(np.r_[file.episode_starts, len(file.h)].clip(part.start, part.stop))
        lengths = np.diff(edges)
        # Episodes shrink until stretches that hold four fifths of the blocks are long enough.
        ordered = np.sort(lengths)
        longest = ordered[np.searchsorted(ordered.cumsum(), len(part) / 5, side="right")]
        self.episode_blocks = min(scenario.episode_blocks, int(longest))
        usable = lengths >= self.episode_blocks
        self._ends = edges[1:][usable]
        self._windows_so_far = np.cumsum(lengths[usable] - self.episode_blocks + 1)

    def episode(self, streams: Streams, first_block: int | None = None) -> "RecordedEpisode":
        window = streams[Stream.ROUTE].integers(self._windows_so_far[-1])
        stretch = np.searchsorted(self._windows_so_far, window, side="right")
        end = int(self._ends[stretch])
        from_last_window = int(self._windows_so_far[stretch] - 1 - window)
        return RecordedEpisode(self, end - self.episode_blocks - from_last_window, end)

    def survey(self, streams: Streams, count: int) -> Channels:
        return self.read(streams[Stream.ROUTE].integers(self._train.start, self._train.stop, count))

    def read(self, blocks: np.ndarray, with_h1: bool = False) -> Channels:
        file = self._file
        H1 = self._h1(blocks)
        h1e = np.einsum("tmn,n->tm", file.H1 if len(file.H1) == 1 else H1, self.bs_beam)
        return Channels(
            h=file.h[blocks],
            los=None if file.los is None else file.los[blocks],
            scatter_power=None,
            h1e=np.broadcast_to(h1e, H1.shape[:2]),
            h2=file.h2[blocks],
            position=None if file.position is None else file.position[blocks],
            H1=H1 if with_h1 else None,
        )

    def _h1(self, blocks: np.ndarray) -> np.ndarray:
        H1 = self._file.H1
        return H1[blocks] if len(H1) > 1 else np.broadcast_to(H1, (len(blocks), *H1.shape[1:]))


class RecordedEpisode:
    def __init__(self, world: RecordedWorld, start: int, end: int) -> None:
        self._world, self._block, self._last = world, start, end - 1

    def take(self, count: int, with_h1: bool = False) -> Channels:
        # The final observation needs one block more than the window. At the end of a stretch it
        # sees the last channel again, with new noise.
        blocks = np.minimum(np.arange(self._block, self._block + count), self._last)
        self._block += count
        return self._world.read(blocks, with_h1)


def part_blocks(file: ChannelFile, part: str) -> range:
    """The blocks of a part. A file of five or more episodes is cut between episodes."""
    total, starts = len(file.h), file.episode_starts
    edges = [*starts.tolist(), total] if len(starts) >= 5 else range(total + 1)
    return range(*(edges[round(share * (len(edges) - 1))] for share in PARTS[part]))


def _spread(blocks: range, most: int) -> np.ndarray:
    return np.array(blocks[:: len(blocks) // most + 1])


def _dominant_ray(H1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The beam that sends the panel most power over (T, M, N_T), and the phases it arrives with."""
    stacked = H1.reshape(-1, H1.shape[2]).astype(np.complex128)
    beam = np.linalg.eigh(stacked.conj().T @ stacked)[1][:, -1]
    arrival = np.linalg.svd(H1 @ beam, full_matrices=False)[2][0]
    # Singular vectors have a free phase. Like the model's steering vectors, these start at 0.
    beam = beam * np.exp(-1j * np.angle(beam[0]))
    phases = np.exp(1j * (np.angle(arrival) - np.angle(arrival[0])))
    return beam.astype(np.complex64), phases.astype(np.complex64)
