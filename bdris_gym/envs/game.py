"""What the envs' rules share: episodes in lockstep, read from chunks simulated ahead."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from ..errors import InputError
from ..physics.beam_training import Phase1, power, throughput
from ..physics.compiled import compiled
from ..physics.draws import Streams
from ..physics.links import Channels
from ..render.frames import Block
from ..worlds.deploy import make_radio, open_world
from ..worlds.scenarios import Scenario
from ..worlds.world import Episode, first_blocks

# Counted from the end of Phase 1's values, so that L does not matter.
PEAK, MARGIN = -2, -1

# BDRIS-Track-v0 appends five remembered values and the last action, one-hot.
TRACK_EXTRAS = 13
SIGNIFICANCE, AGE, SINCE_SEARCH = -12, -10, -9


def phase_1_part(track_observations: np.ndarray) -> np.ndarray:
    """The BDRIS-Switch-v0 observation with which a BDRIS-Track-v0 observation begins."""
    return track_observations[..., :-TRACK_EXTRAS]


# Observations are log10 of power ratios, clipped to this range.
LOG_RANGE = (-10.0, 20.0)
MAX_ENVS = 65_536
MAX_CHUNK_BYTES = 4 * 2**30
MAX_KEPT_BYTES = 2**29


class Outcome(NamedTuple):
    """One played block: arrays over the envs, or NumPy scalars for a single env."""

    ris_on: Any
    throughput: Any
    throughput_on: Any
    pilots: Any
    snr_db: Any


class Game(ABC):
    """The rules of one env id, for a batch of envs whose episodes start and end together.

    Channels do not depend on actions, so each env's next chunk of blocks is simulated at once
    into `chunk`, whose arrays are (envs, blocks, ...). Each env's chunk is simulated on its own,
    which makes its numbers the same whatever the batch. Steps index the chunk by `envs`: an
    array for a vector env and the plain 0 for a single one, so one line serves both.
    """

    action_space: spaces.Space[Any]
    chunk_blocks: int

    def __init__(self, scenario: Scenario, part: str, num_envs: int | None) -> None:
        self.scenario = scenario
        self.world = open_world(scenario, part)
        self.radio = make_radio(scenario)
        self.observation_space = log_box(scenario.num_antennas + 3)
        self.envs: Any = 0 if num_envs is None else np.arange(num_envs)
        self.chunk: dict[str, np.ndarray] = {}
        self.row = 0  # of the chunk
        self._blocks_left = 0
        self._episodes: list[tuple[Episode, Streams]] = []
        self._kept: tuple[Any, dict[int, dict[str, np.ndarray]]] | None = None

    @abstractmethod
    def simulate(
        self, channels: Channels, direct: Phase1, streams: Streams
    ) -> dict[str, np.ndarray]:
        """The arrays, one row for each block, that `play` will need."""

    @abstractmethod
    def play(self, action: Any) -> Outcome:
        """Plays the block at `row`."""

    def observe(self) -> np.ndarray:
        """A new array, which later steps never change."""
        return self.chunk["observation"][self.envs, self.row].copy()

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        all_streams = [Streams(rng) for rng in generators]
        starts = first_blocks(options.get("first_block"), len(generators))
        self._blocks_left = self.world.episode_blocks
        self.was_on: Any = self.envs < 0
        identity = ([streams.identity for streams in all_streams], starts)
        if not (self._kept and self._kept[0] == identity):
            self._episodes = [
                (self.world.episode(streams, start), streams)
                for streams, start in zip(all_streams, starts, strict=True)
            ]
            small = self._bytes_per_block * self._blocks_left <= MAX_KEPT_BYTES
            self._kept = (identity, {}) if options.get("keep") and small else None
        self._load_chunk()

    def step(self, action: Any) -> tuple[Outcome, dict[str, Any], bool]:
        """The outcome, the ground truth that no action changes, and whether the episode ended."""
        if not self._blocks_left:
            raise ResetNeeded("No episode is running. Call reset() first.")
        outcome = self.play(action)
        at, chunk = (self.envs, self.row), self.chunk
        truth = {"throughput_off": chunk["throughput_off"][at]}
        if "los" in chunk:
            truth["los"] = chunk["los"][at]
        if "position" in chunk:
            truth["position"] = chunk["position"][at].copy()
        self._blocks_left -= 1
        self.row += 1
        if self.row == self.chunk_blocks:
            self._load_chunk()
        return outcome, truth, not self._blocks_left

    def reward(self, rate: Any, ris_on: Any) -> Any:
        """Call once after each step."""
        reward = rate - self.scenario.on_cost * ris_on
        if self.scenario.switch_cost:
            reward -= self.scenario.switch_cost * (ris_on != self.was_on)
            self.was_on = np.copy(ris_on) if np.ndim(ris_on) else ris_on
        return reward

    def upcoming(self) -> list[Block]:
        """What there is to draw of each env's next block."""
        row = {name: values[:, self.row] for name, values in self.chunk.items()}
        return [
            Block(
                number=self.world.episode_blocks - self._blocks_left + 1,
                pilots_db=10 * seen[:-3],
                threshold_db=10 * float(seen[PEAK] - seen[MARGIN]),
                position=row["position"][env].copy() if "position" in row else None,
                los=bool(row["los"][env]) if "los" in row else None,
            )
            for env, seen in enumerate(row["observation"])
        ]

    def limit_memory(self, bytes_per_block: int) -> None:
        """Refuses, before anything is allocated, a batch whose chunks would be too large."""
        bytes_per_block += 4 * self.scenario.num_antennas + 48
        count, per_env = np.size(self.envs), self.chunk_blocks * bytes_per_block
        self._bytes_per_block, most = count * bytes_per_block, MAX_CHUNK_BYTES // per_env
        if count > most:
            raise InputError(
                f"num_envs {count} would take {count * per_env / 2**30:.1f} GiB with these arrays, "
                f"over the limit of {MAX_CHUNK_BYTES // 2**30} GiB. Use at most {most} envs."
            )

    def _load_chunk(self) -> None:
        self.row = 0
        if self._kept:
            self.chunk = self._kept[1].setdefault(self._blocks_left, {})
            if self.chunk:
                return
        # One block past the episode's end gives the final observation.
        count = min(self.chunk_blocks, self._blocks_left + 1)
        for env, (episode, streams) in enumerate(self._episodes):
            for name, values in self._simulate_next(episode, streams, count).items():
                if name not in self.chunk:
                    shape = (len(self._episodes), self.chunk_blocks, *values.shape[1:])
                    self.chunk[name] = np.zeros(shape, values.dtype)
                self.chunk[name][env, :count] = values

    def _simulate_next(
        self, episode: Episode, streams: Streams, count: int
    ) -> dict[str, np.ndarray]:
        radio = self.radio
        channels = episode.take(count, radio.needs_h1)
        direct = radio.phase_1(channels, streams)
        margin = direct.peak / np.maximum(radio.threshold(direct), 1e-100)
        arrays = {
            "observation": log_ratio(
                np.column_stack([power(direct.pilots), direct.variance, direct.peak, margin])
            ),
            "throughput_off": throughput(self.scenario, direct.snr, radio.off_pilots),
        }
        if channels.los is not None:
            arrays["los"] = channels.los
        if channels.position is not None:
            arrays["position"] = channels.position
        return arrays | self.simulate(channels, direct, streams)


def log_box(size: int) -> spaces.Box:
    return spaces.Box(*LOG_RANGE, shape=(size,), dtype=np.float32)


def log_ratio(ratio: np.ndarray) -> np.ndarray:
    return np.log10(_clipped(ratio))


@compiled
def _clipped(ratio: np.ndarray) -> np.ndarray:
    low, high = LOG_RANGE
    return np.minimum(np.maximum(ratio, 10**low), 10**high).astype(np.float32)


@compiled
def decibels(snr: Any) -> Any:
    """Floored at −300 dB, so that zero gain stays finite."""
    return 10 * np.log10(snr + 1e-30)
