"""Runs a protocol over many blocks, a bounded chunk at a time."""

import copy
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..physics import radio as protocols
from ..physics.draws import Streams
from ..physics.links import Channels
from ..physics.probing import own_protocol
from ..physics.radio import Radio, Result, best_states
from ..physics.rician import RicianModel, Scattering
from .world import CHUNK_VALUES, World

# Each protocol, and whether it needs the whole of H1. A bound gives the results of both states.
_PROTOCOLS: dict[str, tuple[Callable[[Radio, Channels, Streams], Any], bool]] = {
    "without_ris": (protocols.without_ris, False),
    "proposed": (protocols.proposed, False),
    "always_on": (protocols.always_on, False),
    "always_on_protocol": (protocols.always_on_protocol, True),
    "best_codeword": (protocols.best_codeword, False),
    "perfect_csi": (protocols.perfect_csi, True),
}


def run_at(protocol: Any, radio: Radio, position: np.ndarray, los: np.ndarray, seed: int) -> Result:
    """One block of the model, apart from all others, at each of the (T, 3) positions."""
    model, streams = RicianModel(radio.scenario), Streams(seed)
    scattering = Scattering(streams)
    radio = radio._replace(scenario=radio.scenario.model_copy(update={"switch_cost": 0.0}))

    def take(blocks: slice, with_h1: bool) -> Channels:
        return model.draw(position[blocks], los[blocks], scattering, with_h1)

    return _run(protocol, radio, take, len(position), streams)


def run_episode(
    protocol: Any, radio: Radio, world: World, seed: int, first_block: int | None
) -> Result:
    """The episode that an env gives after `reset(seed=seed)`."""
    streams = Streams(seed)
    episode = world.episode(streams, first_block)

    def take(blocks: slice, with_h1: bool) -> Channels:
        return episode.take(blocks.stop - blocks.start, with_h1)

    return _run(protocol, radio, take, world.episode_blocks, streams)


def _run(
    given: Any, radio: Radio, take: Callable[[slice, bool], Channels], count: int, streams: Streams
) -> Result:
    if isinstance(given, str):
        if given not in _PROTOCOLS:
            raise unknown("protocol", given, _PROTOCOLS)
        protocol, with_h1 = _PROTOCOLS[given]
    elif callable(getattr(given, "block", None)) and not isinstance(given, type):
        protocol, with_h1 = own_protocol(copy.deepcopy(given), radio), True
    else:
        raise InputError(
            f"{reprlib.repr(given)} is not a protocol. Give a name, or an object (not its class) "
            "with the method block(link)."
        )
    scenario = radio.scenario
    with_h1 |= radio.needs_h1
    cascade = scenario.num_antennas * scenario.num_elements * scenario.group_size
    chunk = max(CHUNK_VALUES // (cascade if with_h1 else radio.on_pilots), 1)
    results = [
        protocol(radio, take(slice(start, min(start + chunk, count)), with_h1), streams)
        for start in range(0, count, chunk)
    ]
    if isinstance(results[0], Result):
        return _joined(results)
    off, on = map(_joined, zip(*results, strict=True))
    better = best_states(on.throughput - scenario.on_cost - off.throughput, scenario.switch_cost)
    return Result(*(np.where(better, *states) for states in zip(on, off, strict=True)))


def _joined(chunks: Sequence[Result]) -> Result:
    return Result(*map(np.concatenate, zip(*chunks, strict=True)))
