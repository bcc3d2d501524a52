"""What every env's rules share: episodes in lockstep, read from chunks simulated ahead."""

import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from ..errors import InputError, count_of, whole_number
from ..physics.links.streams import Streams
from ..render.viewer import Moment
from ..worlds.idle import Idle, unused_keys, warn_of_idle_keys
from ..worlds.opening import open_world
from ..worlds.scenarios import Scenario
from ..worlds.world import CHUNK_VALUES, MAX_CHUNK_BLOCKS, Episodes, first_blocks
from .layout import Layout

MAX_ENVS = 65_536
MAX_CHUNK_BYTES = 4 * 2**30
MAX_KEPT_BYTES = 2**29

# Sub-envs share calls until an array holds this many values. More would not stay in the cache.
_BATCH_VALUES = 2**18

_EPISODES = itertools.count()

Arrays = dict[str, np.ndarray]


class _Batch(NamedTuple):
    envs: slice
    episodes: Episodes
    streams: Streams


def _either(condition: bool, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false


class Game(ABC):
    """The rules of one env id, for envs whose episodes start and end together.

    Channels do not depend on actions, so the next blocks are simulated at once into `chunk`, whose
    arrays are (envs, blocks, ...). Steps index it by `envs`: an array for a vector env and the
    plain 0 for a single one, so one line serves both. For a single env, `read` and `pick` give
    Python's own numbers, with which a step is far quicker than with NumPy's.
    """

    id: ClassVar[str]
    observation_space: spaces.Box
    layout: Layout = MappingProxyType({})  # of the observation
    action_layout: Layout = MappingProxyType({})
    action_space: spaces.Space[Any]
    # The keys of `info` that a single env must turn into Python's own types.
    plain: ClassVar[dict[str, type]] = {}
    default_scenario: ClassVar[str] = "near_surface"
    refused_keys: ClassVar[tuple[str, ...]] = ()  # which must keep their defaults

    def __init__(self, scenario: Scenario, part: str, num_envs: int | None, threads: int) -> None:
        if num_envs is not None:
            num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        self.scenario = scenario
        self.threads = whole_number("threads", threads, 1, 256)
        self.world = open_world(scenario, part)
        idle = self.idle_keys()
        if part in ("train", "all") and self.world.episode_blocks < scenario.episode_blocks:
            idle["episode_blocks",] = (
                "nothing, since the recording's episodes are shorter. Lower it."
            )
        self.key_warnings = warn_of_idle_keys(scenario, idle, self.default_scenario)
        self.unused_keys = unused_keys(scenario, idle).union(self.refused_keys)
        single = self._single = num_envs is None
        self.envs: Any = 0 if num_envs is None else np.arange(num_envs)
        self.read: Any = np.ndarray.item if single else operator.getitem
        self.pick: Any = _either if single else np.where
        self.chunk: Arrays = {}
        self.row = 0  # of the chunk
        self.every = 0 if single else slice(None)  # like `envs`, but it gives views
        self._blocks_left, self._episode = 0, next(_EPISODES)
        self._truth: list[tuple[str, Any]] = []  # what each `info` takes from the chunk, by block
        self._drawn: Arrays = {}
        self._batches: list[_Batch] = []
        self._kept: tuple[Any, dict[int, Arrays]] | None = None

    @abstractmethod
    def simulate(self, episodes: Episodes, streams: Streams, count: int) -> Arrays:
        """What `play` will need of the episodes' next `count` blocks, one row for each block."""

    @abstractmethod
    def play(self, action: Any) -> tuple[Any, dict[str, Any]]:
        """Plays the block at `row`, and gives the reward and the ground truth."""

    @abstractmethod
    def sketch(self, observation: np.ndarray) -> dict[str, Any]:
        """The fields of a `Block` that an observation fills."""

    def clock(self) -> tuple[int, int]:
        return self._episode, self.world.episode_blocks - self._blocks_left

    def idle_keys(self) -> Idle:
        """The keys for which these rules have no use in this scenario."""
        return {}

    def observe(self) -> np.ndarray:
        """A new array, which later steps never change."""
        return self.chunk["observation"][self.every, self.row].copy()

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        starts = first_blocks(options.get("first_block"), len(generators))
        size = min(self._batch_envs, -(-len(generators) // self.threads))
        shares = [slice(first, first + size) for first in range(0, len(generators), size)]
        streams = [Streams(*generators[share]) for share in shares]
        self._blocks_left, self._episode = self.world.episode_blocks, next(_EPISODES)
        identity = ([each.identity for each in streams], starts)
        if not (self._kept and self._kept[0] == identity):
            self._batches = [
                _Batch(share, self.world.episodes(each, starts and starts[share]), each)
                for share, each in zip(shares, streams, strict=True)
            ]
            small = self._bytes_per_block * self._blocks_left <= MAX_KEPT_BYTES
            self._kept = (identity, {}) if options.get("keep") and small else None
        self._load_chunk()

    def step(self, action: Any) -> tuple[Any, dict[str, Any], bool]:
        """The reward, the ground truth, and whether the episode ended."""
        if not self._blocks_left:
            raise ResetNeeded("No episode is running. Call reset() first.")
        reward, info = self.play(action)
        row = self.row
        for name, blocks in self._truth:
            info[name] = blocks[row] if self._single else blocks[row].copy()
        self._blocks_left -= 1
        self.row = row + 1
        if self.row == self.chunk_blocks:
            self._load_chunk()
        return reward, info, not self._blocks_left

    def upcoming(self) -> Moment:
        """What there is to draw of the next block. It stays valid, and costs next to nothing."""
        if not self._drawn:  # a copy, since the next chunk is written over this one
            names = self.chunk.keys() & {"observation", "position", "los"}
            self._drawn = {name: self.chunk[name].copy() for name in names}
        return self.world.episode_blocks - self._blocks_left + 1, self._drawn, self.row

    def plan_chunks(self, width: int, stored_bytes: int, budget: int = CHUNK_VALUES) -> None:
        """Sizes the chunks, and refuses too many envs before anything is allocated.

        Simulating a block takes arrays of up to `width` values, and `stored_bytes` are kept of it.
        One env's chunk may take `budget` values.
        """
        self.chunk_blocks = min(max(budget // width, 1), MAX_CHUNK_BLOCKS)
        simulated = min(self.chunk_blocks, self.world.episode_blocks + 1)
        values = _BATCH_VALUES * min(self.threads, 2)  # fewer calls hold the GIL less often
        self._batch_envs = max(values // (width * simulated), 1)
        count, per_env = np.size(self.envs), self.chunk_blocks * stored_bytes
        self._bytes_per_block, most = count * stored_bytes, MAX_CHUNK_BYTES // per_env
        if count > most:
            raise InputError(
                f"num_envs {count} would take {count * per_env / 2**30:.1f} GiB with these arrays, "
                f"over the limit of {MAX_CHUNK_BYTES // 2**30} GiB. "
                f"Use at most {count_of(most, 'env')}."
            )

    def _load_chunk(self) -> None:
        self.row, self._drawn = 0, {}
        self._simulate_chunk()
        self._truth = [
            (name, self._by_block(self.chunk[name]))
            for name in ("throughput_off", "los", "position")
            if name in self.chunk
        ]

    def _by_block(self, values: np.ndarray) -> Any:
        """For a single env a list, since it is quicker to copy all blocks at once than each."""
        if not self._single:
            return values.swapaxes(0, 1)
        return values[0].tolist() if values.ndim == 2 else list(values[0].copy())

    def _simulate_chunk(self) -> None:
        if self._kept:
            if self._blocks_left in self._kept[1]:
                self.chunk = self._kept[1][self._blocks_left]
                return
            self.chunk = {}
        batches = iter(self._batches)
        if not self.chunk:
            self._fill(next(batches))  # alone, since it allocates the chunk
        if self.threads > 1:
            with ThreadPoolExecutor(self.threads) as pool:  # a lasting one would not survive a fork
                list(pool.map(self._fill, batches))
        else:
            for batch in batches:
                self._fill(batch)
        if self._kept:
            self._kept[1][self._blocks_left] = self.chunk

    def _fill(self, batch: _Batch) -> None:
        # One block past the episode's end gives the final observation.
        count = min(self.chunk_blocks, self._blocks_left + 1)
        for name, values in self.simulate(batch.episodes, batch.streams, count).items():
            if name not in self.chunk:
                shape = (np.size(self.envs), self.chunk_blocks, *values.shape[1:])
                self.chunk[name] = np.zeros(shape, values.dtype)
            self.chunk[name][batch.envs, :count] = values.reshape(-1, count, *values.shape[1:])
