"""Runs a protocol over many blocks, a bounded chunk at a time."""

import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..physics.links.channels import Channels
from ..physics.links.rician import RicianModel, Scattering
from ..physics.links.streams import Streams
from ..physics.one_user import protocols
from ..physics.one_user.loops.bounds import best_states
from ..physics.one_user.own_protocol import own_protocol
from ..physics.one_user.protocols import Result
from ..physics.one_user.radio import Radio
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

    played = _run(protocol, radio, take, len(position), streams, remembers=False)
    return Result(*(each[0] for each in played))


def run_episodes(
    protocol: Any, radio: Radio, world: World, seeds: list[int], first_blocks: list[int] | None
) -> Result:
    """(episodes, blocks) arrays, of what an env plays after `reset(seed=seed)`."""

    def run(share: slice) -> Result:
        streams = Streams(*seeds[share])
        episodes = world.episodes(streams, first_blocks and first_blocks[share])

        def take(blocks: slice, with_h1: bool) -> Channels:
            return episodes.take(blocks.stop - blocks.start, with_h1)

        return _run(protocol, radio, take, world.episode_blocks, streams, remembers=True)

    # A user's protocol remembers, and so plays one episode at a time.
    fit = CHUNK_VALUES // (_cascade_values(radio) * world.episode_blocks)
    size = max(fit, 1) if isinstance(protocol, str) else 1
    return _joined([run(slice(at, at + size)) for at in range(0, len(seeds), size)], axis=0)


def _run(
    given: Any,
    radio: Radio,
    take: Callable[[slice, bool], Channels],
    count: int,
    streams: Streams,
    remembers: bool,
) -> Result:
    if isinstance(given, str):
        if given not in _PROTOCOLS:
            raise unknown("protocol", given, _PROTOCOLS)
        protocol, with_h1 = _PROTOCOLS[given]
    elif callable(getattr(given, "block", None)) and not isinstance(given, type):
        protocol, with_h1 = own_protocol(given, radio, remembers), True
    else:
        raise InputError(
            f"{reprlib.repr(given)} is not a protocol. Give a name, or an object (not its class) "
            "with the method block(link)."
        )
    scenario = radio.scenario
    with_h1 |= radio.needs_h1
    chunk = max(CHUNK_VALUES // (_cascade_values(radio) if with_h1 else radio.on_pilots), 1)
    chunks = []
    for start in range(0, count, chunk):
        played = protocol(radio, take(slice(start, min(start + chunk, count)), with_h1), streams)
        states = [played] if isinstance(played, Result) else played
        chunks.append([Result(*(a.reshape(len(streams), -1) for a in each)) for each in states])
    off, *others = (_joined(state, axis=1) for state in zip(*chunks, strict=True))
    if not others:
        return off
    gains = others[0].throughput - scenario.on_cost - off.throughput
    better = np.array([best_states(gain, scenario.switch_cost) for gain in gains])
    return Result(*(np.where(better, *states) for states in zip(*others, off, strict=True)))


def _cascade_values(radio: Radio) -> int:
    scenario = radio.scenario
    return max(scenario.num_antennas * scenario.num_elements * scenario.group_size, radio.on_pilots)


def _joined(parts: Sequence[Result], axis: int) -> Result:
    return Result(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))
