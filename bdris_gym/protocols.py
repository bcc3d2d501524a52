"""The paper's protocols and two bounds, outside the RL loop.

| Name                 | What it does                                        | Pilots     |
|----------------------|-----------------------------------------------------|------------|
| `without_ris`        | Phase 1 alone                                       | L          |
| `proposed`           | the threshold test; STAR-RIS with `group_size=1`    | L or L + C |
| `always_on_protocol` | least-squares estimation, alternating optimisation  | 2L + LC    |
| `best_codeword`      | bound: the best codeword or OFF, known for free     | L          |
| `perfect_csi`        | bound: optimisation on the true channel             | 0          |
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError, unknown, whole_number
from ._physics import protocols as _protocols
from ._physics.channels import Channels
from ._physics.draws import Streams
from ._physics.protocols import Radio, Result
from ._settings.scenario import MAX_COORDINATE_M
from ._settings.sources import ScenarioSource, load_scenario
from ._worlds.deploy import make_radio, open_world
from ._worlds.modelled import ModelledWorld

__all__ = ["Result", "at_positions", "on_episodes"]

# Each protocol, and whether it needs the whole of H1.
_PROTOCOLS: dict[str, tuple[Callable[[Radio, Channels, Streams], Result], bool]] = {
    "without_ris": (_protocols.without_ris, False),
    "proposed": (_protocols.proposed, False),
    "always_on_protocol": (_protocols.always_on_protocol, True),
    "best_codeword": (_protocols.best_codeword, False),
    "perfect_csi": (_protocols.perfect_csi, True),
}


def at_positions(
    protocol: str,
    position: ArrayLike,
    los: ArrayLike,
    scenario: ScenarioSource = None,
    *,
    seed: int = 0,
    **changes: Any,
) -> Result:
    """Plays one block at each of the (T, 3) positions, with LoS where `los` is true.

    Returns (T,) arrays. With one seed, all protocols meet the same channels. Any scenario key is
    also a keyword.
    """
    resolved = load_scenario(scenario, **changes)
    world = open_world(resolved)
    if not isinstance(world, ModelledWorld):
        raise InputError("A channel file has no channels for new positions. Use on_episodes.")
    try:
        points = np.atleast_2d(np.asarray(position, float))
        clear = np.broadcast_to(np.asarray(los, bool), len(points))
    except (TypeError, ValueError):
        raise InputError("Give position as (T, 3), and los as one flag or T flags.") from None
    if points.shape[1:] != (3,) or not points.size or not (abs(points) <= MAX_COORDINATE_M).all():
        raise InputError("Give position as (T, 3) finite coordinates in metres.")
    streams = Streams(whole_number("seed", seed, 0))

    def take(start: int, stop: int, with_h1: bool) -> Channels:
        return world.model.draw(points[start:stop], clear[start:stop], streams, with_h1)

    return _play(protocol, make_radio(resolved, world), take, len(points), streams)


def on_episodes(
    protocol: str,
    seeds: Iterable[int],
    scenario: ScenarioSource = None,
    *,
    part: str = "train",
    **changes: Any,
) -> Result:
    """Plays the episode that an env gives after `reset(seed=seed)`, for each seed.

    Returns (episodes, blocks) arrays. `part` is the share of a channel file to play.
    """
    resolved = load_scenario(scenario, **changes)
    world = open_world(resolved, part)
    radio = make_radio(resolved, world)

    def play_episode(seed: int) -> Result:
        streams = Streams(whole_number("seed", seed, 0))
        episode = world.episode(streams)

        def take(start: int, stop: int, with_h1: bool) -> Channels:
            return episode.take(stop - start, with_h1)

        return _play(protocol, radio, take, world.episode_blocks, streams)

    results = [play_episode(seed) for seed in seeds]
    if not results:
        raise InputError("seeds is empty. Give one seed for each episode.")
    return Result(*map(np.stack, zip(*results, strict=True)))


def _play(
    name: str,
    radio: Radio,
    take: Callable[[int, int, bool], Channels],
    blocks: int,
    streams: Streams,
) -> Result:
    if name not in _PROTOCOLS:
        raise unknown("protocol", name, _PROTOCOLS)
    protocol, with_h1 = _PROTOCOLS[name]
    scenario = radio.scenario
    widest = scenario.num_antennas * scenario.num_elements * scenario.group_size
    chunk = max(2**19 // (widest if with_h1 else radio.codebook.size + scenario.num_antennas), 1)
    results = [
        protocol(radio, take(start, min(start + chunk, blocks), with_h1), streams)
        for start in range(0, blocks, chunk)
    ]
    return Result(*map(np.concatenate, zip(*results, strict=True)))
