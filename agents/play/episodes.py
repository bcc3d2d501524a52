"""Which episodes are played, for evaluation, validation, tuning and training.

An episode is named by the seed given to `reset`. Each use has its own range of seeds, far above
any that a person would type, so none meets another or a user's own training.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bdris_gym import InputError
from bdris_gym.errors import count_of, whole_number
from bdris_gym.worlds import open_world

from .task import Task

MAX_SEED = 2**32 - 1
MAX_EPISODES = 1_000_000
MAX_BLOCKS = 20_000_000
# With fewer, a channel file says too little of how its stretches differ.
MIN_STRETCHES = 4

HELD_OUT, VALIDATION, TUNING, TRAINING = 2**58, 2**60, 2**61, 2**62

_ALL = slice(None)

Interval = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class EpisodeSet:
    """The episodes that every policy of a comparison plays. Arrays have one value for each.

    On a channel file or a trace they tile the part, so that each block weighs the same, and the
    tiling is played several times with new noise.
    """

    part: str
    seeds: range
    blocks: int  # played in each
    counted: np.ndarray  # how many of them, from the first, enter the scores
    stretch: np.ndarray  # episodes with different numbers are independent
    first_block: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.seeds)

    def options(self, among: slice = _ALL) -> dict[str, Any]:
        """For the `reset` of the episodes, or of some of them."""
        return {} if self.first_block is None else {"first_block": self.first_block[among]}

    def batches(self, size: int) -> Iterator["EpisodeSet"]:
        for start in range(0, len(self), size):
            some = slice(start, start + size)
            first_block = None if self.first_block is None else self.first_block[some]
            counted, stretch = self.counted[some], self.stretch[some]
            yield EpisodeSet(
                self.part, self.seeds[some], self.blocks, counted, stretch, first_block
            )

    def identity(self) -> tuple[Any, ...]:
        """All that decides what is played in them, for the key of a cache."""
        if self.first_block is None:
            return self.part, self.seeds, self.blocks
        return self.part, self.seeds, self.blocks, self.first_block.tolist(), self.counted.tolist()

    def kept(self, values: np.ndarray) -> np.ndarray:
        """The counted blocks of (episodes, blocks) values, in one row."""
        return values[np.arange(self.blocks) < self.counted[:, None]]

    @property
    def has_interval(self) -> bool:
        return self._effective_stretches() >= (2 if self.first_block is None else MIN_STRETCHES)

    def mean_interval(self, values: np.ndarray) -> tuple[float, Interval]:
        """The mean over all counted blocks, and its 95% Student interval over the stretches."""
        from scipy.special import stdtrit  # slow to import

        sizes = np.bincount(self.stretch, self.counted)
        means = np.bincount(self.stretch.repeat(self.counted), self.kept(values)) / sizes
        mean = float(np.average(means, weights=sizes))
        if not self.has_interval:
            return mean, None
        count = self._effective_stretches()
        error = np.linalg.norm(sizes / sizes.sum() * (means - mean)) * np.sqrt(count / (count - 1))
        half = float(stdtrit(count - 1, 0.975) * error)
        return mean, (mean - half, mean + half)

    def _effective_stretches(self) -> int:
        """Kish's count, which is lower than their number if a few hold most of the blocks."""
        sizes = np.bincount(self.stretch, self.counted)
        return round(sizes.sum() ** 2 / (sizes**2).sum())


def held_out(task: Task, seed: int | None, count: int, part: str = "test") -> EpisodeSet:
    count = whole_number("episodes", count, 1, MAX_EPISODES)
    first = HELD_OUT if seed is None else whole_number("seed", seed, 0, MAX_SEED) * MAX_EPISODES
    episodes = plan_episodes(task, part, first, count)
    if len(episodes) * episodes.blocks > MAX_BLOCKS:
        raise InputError(
            f"{count_of(len(episodes), 'episode')} of {count_of(episodes.blocks, 'block')} would "
            f"exceed the limit of {MAX_BLOCKS:,} blocks in one evaluation. Ask for fewer episodes, "
            "or lower episode_blocks."
        )
    return episodes


def plan_episodes(task: Task, part: str, first_seed: int, count: int) -> EpisodeSet:
    """`count` episodes. On a channel file, the nearest number of whole passes over the part."""
    world = open_world(task.scenario, part)
    blocks = world.episode_blocks
    if world.timeline is None:
        seeds = range(first_seed, first_seed + count)
        return EpisodeSet(part, seeds, blocks, np.full(count, blocks), np.arange(count))
    tiling = world.timeline.tiling(world.levels_db())
    passes = max(round(count / len(tiling.blocks)), 1)
    first_block, counted, stretch = (np.tile(values, passes) for values in tiling)
    seeds = range(first_seed, first_seed + len(counted))
    return EpisodeSet(part, seeds, blocks, counted, stretch, first_block)


def keys_for_an_interval(task: Task, part: str) -> dict[str, Any]:
    """The least change that cuts a recording into enough stretches, or none if it is too short."""
    usual = task.scenario.episode_blocks
    for each in dict.fromkeys((part, "all")):
        timeline = open_world(task.scenario, each).timeline
        assert timeline
        lengths = (len(timeline.played) // count for count in (MIN_STRETCHES, 8, 16, 64))
        for blocks in dict.fromkeys([usual, *(n for n in lengths if 0 < n < usual)]):
            if plan_episodes(task.changed({"episode_blocks": blocks}), each, 0, 1).has_interval:
                keys = {"part": each} if each != part else {}
                return keys | ({"episode_blocks": blocks} if blocks != usual else {})
    return {}


def training_seed(seed: int, steps_done: int) -> int:
    """The first env seed of the training episodes that start at `steps_done`."""
    return TRAINING + int(np.random.default_rng([seed, steps_done]).integers(2**60))
