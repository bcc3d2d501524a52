"""The world of a user's own channel model: `world=`."""

import copy
import functools
import hashlib
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, count_of, name_of
from ..physics.links.channels import Channels, Links, dominant_ray
from ..physics.links.streams import Stream, Streams
from ..settings.keys import ScenarioKeys
from .world import CALIBRATION_SEED, CHUNK_VALUES, Episodes, refuse_first_blocks

# Every env and protocol asks for this many at a time, so that all meet the same channels.
_BLOCKS_AT_ONCE = 67
_SAMPLE_EPISODES, _SAMPLE_BLOCKS = 300, 200_000  # at most, unless that leaves under 8 episodes
LONGEST_SAMPLED = 50_000  # blocks of one episode
_FIX = "Return h as (blocks, N_T), H1 as (blocks, M, N_T) or (M, N_T), and h2 as (blocks, M)."


class TrainingPart(NamedTuple):
    """What stands in for a file's training part."""

    links: Links  # blocks from all parts of many episodes
    bs_beam: np.ndarray
    incoming_ray: np.ndarray


class OwnModel:
    """A checked copy of the user's object, which later changes to that object do not reach."""

    def __init__(self, model: Any) -> None:
        if isinstance(model, type) or not callable(getattr(model, "links", model)):
            raise InputError(
                f"world cannot be {reprlib.repr(model)}. From Python, give an object with the "
                "method links(rng, blocks), or such a function."
            )
        self.__name__, self._model = name_of(model), copy.deepcopy(model)
        self.sizes: tuple[int, ...] = ()  # U, N_T and M
        self._optional: list[bool] = []
        self._training_parts: dict[int, TrainingPart] = {}
        first, again = (self.sources(Streams(CALIBRATION_SEED))[0](2) for _ in range(2))
        if not all(np.array_equal(*pair) for pair in zip(first[:3], again[:3], strict=True)):
            raise self._fault(
                "gave other links for the same seed. Draw only from its argument rng, and keep "
                "its state on the object, which is copied for each episode."
            )
        self.digest = hashlib.sha256(b"".join(link.tobytes() for link in first[:3])).hexdigest()

    def __repr__(self) -> str:
        return self.__name__

    def __deepcopy__(self, memo: Any) -> "OwnModel":
        return self

    def sources(self, streams: Streams) -> list[Callable[[int], Links]]:
        """What gives each new episode's next blocks."""
        generators = streams.generators(Stream.FADING)
        return [functools.partial(self._next, copy.deepcopy(self._model), g) for g in generators]

    def training_part(self, episode_blocks: int) -> TrainingPart:
        """Plays whole episodes, since their start may be unlike the rest, and keeps some blocks."""
        length = min(episode_blocks, LONGEST_SAMPLED)
        if length not in self._training_parts:
            per_call = self.sizes[1] * self.sizes[2] * self.at_once
            # Memory holds what this many calls give. The longer the episodes, the fewer are played.
            calls = int(np.clip(16 * CHUNK_VALUES // per_call, 2, _SAMPLE_EPISODES))
            episodes = min(calls, max(_SAMPLE_BLOCKS // length, 8))
            kept = min(calls * self.at_once // episodes, length)
            sources = self.sources(Streams(*range(CALIBRATION_SEED, CALIBRATION_SEED + calls)))
            rng, first_feeds, parts = np.random.default_rng(CALIBRATION_SEED), [], []
            for index, source in enumerate(sources):
                links = source(self.at_once)
                first_feeds.append(links.H1[0].copy())
                if index < episodes:
                    chosen = rng.permutation(length) < kept
                    for start in range(0, length, self.at_once):
                        links = source(self.at_once) if start else links
                        parts.append(_rows(links, np.flatnonzero(chosen[start:][: self.at_once])))
            links = _joined(parts)
            self._training_parts[length] = TrainingPart(
                links, *_rays(np.array(first_feeds), links.H1)
            )
        return self._training_parts[length]

    @property
    def at_once(self) -> int:
        return int(np.clip(CHUNK_VALUES // (self.sizes[1] * self.sizes[2]), 1, _BLOCKS_AT_ONCE))

    def _next(self, model: Any, rng: np.random.Generator, count: int) -> Links:
        given = getattr(model, "links", model)(rng, count)
        if isinstance(given, tuple | list) and 3 <= len(given) <= len(Links._fields):
            given = dict(zip(Links._fields, given, strict=False))
        if not isinstance(given, Mapping) or not {"h", "H1", "h2"} <= set(given) <= {
            *Links._fields
        }:
            raise self._fault(
                f"returned {reprlib.repr(given)}. Return (h, H1, h2), or a dict of them that may "
                "also hold los and position."
            )
        h, H1, h2, los, position = (self._array(name, given.get(name)) for name in Links._fields)
        shapes = f"for {count_of(count, 'block')}, h {h.shape}, H1 {H1.shape} and h2 {h2.shape}"
        if h.ndim not in (2, 3) or H1.ndim not in (2, 3):
            raise self._fault(f"returned, {shapes}. {_FIX}")
        lead, (elements, antennas) = (count, *h.shape[1:-1]), H1.shape[-2:]
        fit = (h.shape, h2.shape) == ((*lead, antennas), (*lead, elements))
        if not fit or H1.shape[:-2] not in ((), (count,)) or not h.size or not h2.size:
            raise self._fault(f"returned, {shapes}. {_FIX}")
        for name, array, shape in (("los", los, lead), ("position", position, (*lead, 3))):
            if array is not None and array.shape != shape:
                raise self._fault(f"returned {name} of shape {array.shape}. Return it as {shape}.")
        users = h.size // (count * antennas)
        kind = (users, antennas, elements), [los is None, position is None]
        if self.sizes and kind != (self.sizes, self._optional):
            raise self._fault(f"changed what it returns: now, {shapes}. Keep the arrays and sizes.")
        self.sizes, self._optional = kind
        return Links(
            h.reshape(count, users, -1),
            np.broadcast_to(H1, (count, elements, antennas)),
            h2.reshape(count, users, -1),
            None if los is None else los.reshape(count, users) == 1,
            None if position is None else position.reshape(count, users, 3),
        )

    def _array(self, name: str, values: Any) -> Any:
        is_link = name in ("h", "H1", "h2")
        if values is None:
            if is_link:
                raise self._fault(f"returned None as {name}. Give zeros where there is no path.")
            return None
        try:
            with np.errstate(over="ignore"):
                array = np.array(values, np.complex64 if is_link else float)
        except (TypeError, ValueError):
            raise self._fault(f"returned {name} as no array of numbers. {_FIX}") from None
        if not np.isfinite(array).all():
            raise self._fault(f"returned NaN or infinity in {name}. Give 0 where there is no path.")
        if is_link and array.size and abs(array).max() > 100:
            raise self._fault(
                f"returned a gain of {abs(array).max():.3g} in {name}. Return amplitude gains with "
                "the path loss included, not decibels."
            )
        if name == "los" and not np.isin(array, (0, 1)).all():
            raise self._fault("returned los that is not 0 or 1. Give 1 where the path is clear.")
        return array

    def _fault(self, message: str) -> InputError:
        return InputError(f"The world {self} {message}")


class OwnWorld:
    timeline = None

    def __init__(self, scenario: ScenarioKeys) -> None:
        self.model: OwnModel = scenario.world
        self.users, self.episode_blocks = scenario.users, scenario.episode_blocks
        self._training, self.bs_beam, self.incoming_ray = self.model.training_part(
            self.episode_blocks
        )
        points = self._training.position
        self.bounds = None if points is None else np.array([points.min((0, 1)), points.max((0, 1))])

    def episodes(self, streams: Streams, first_blocks: Sequence[int] | None = None) -> Episodes:
        refuse_first_blocks(first_blocks)
        return _OwnEpisodes(self, self.model.sources(streams))

    def levels_db(self) -> list[np.ndarray]:
        return []

    def sample(self, streams: Streams, count: int, with_h1: bool = False) -> Channels:
        links = self._training
        chosen = _rows(links, streams[Stream.ROUTE].integers(len(links.h), size=count))
        return chosen.of_users(self.users).of_first_user(self.bs_beam, with_h1)


class _OwnEpisodes:
    def __init__(self, world: OwnWorld, sources: list[Callable[[int], Links]]) -> None:
        self._world, self._sources = world, sources
        self._waiting: list[list[Links]] = [[] for _ in sources]

    def take(self, count: int, with_h1: bool = False) -> Channels:
        return self.links(count).of_first_user(self._world.bs_beam, with_h1)

    def links(self, count: int) -> Links:
        taken = []
        for source, waiting in zip(self._sources, self._waiting, strict=True):
            while sum(len(links.h) for links in waiting) < count:
                waiting.append(source(self._world.model.at_once))
            links = _joined(waiting)
            waiting[:] = [_rows(links, np.arange(count, len(links.h)))]
            taken.append(_rows(links, slice(count)))
        return _joined(taken).of_users(self._world.users)


def _rays(first_blocks: np.ndarray, H1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """w0 and its incoming ray: those of the episodes' first feeds, unless the feed then moves."""
    fitted, others = H1[:: len(H1) // 1024 * 2 + 2], H1[1::2]
    early, throughout = dominant_ray(first_blocks), dominant_ray(fitted)
    before, after = (np.linalg.norm(others @ w0 @ ray.conj()) for w0, ray in (early, throughout))
    return throughout if after > 1.1 * before else early


def _rows(links: Links, rows: Any) -> Links:
    return Links._make(None if array is None else array[rows] for array in links)


def _joined(parts: list[Links]) -> Links:
    arrays = zip(*parts, strict=True)
    return Links._make(None if each[0] is None else np.concatenate(each) for each in arrays)
