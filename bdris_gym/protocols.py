"""The paper's protocols, two bounds and your own, outside the RL loop.

| Name                 | What it does                                        | Pilots     |
|----------------------|-----------------------------------------------------|------------|
| `without_ris`        | Phase 1 alone                                       | L          |
| `proposed`           | the threshold test; STAR-RIS with `group_size=1`    | L or L + C |
| `always_on`          | Phase 1 and Phase 2 in every block                  | L + C      |
| `always_on_protocol` | least-squares estimation, alternating optimisation  | 2L + LC    |
| `best_codeword`      | bound: the best codeword or OFF, known for free     | L          |
| `perfect_csi`        | bound: optimisation on the true channel             | 0          |

A protocol of your own is an object with `block(link)`. Each episode, and each position of
`at_positions`, gets a fresh copy of it.
"""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, whole_number
from .physics.one_user.own_protocol import LinkSounder
from .physics.one_user.protocols import Result
from .settings.positions import MAX_COORDINATE_M
from .worlds.calibration import make_radio
from .worlds.idle import warn_of_idle_keys
from .worlds.opening import open_world
from .worlds.runner import run_at, run_episodes
from .worlds.scenarios import ScenarioSource, load_scenario
from .worlds.world import first_blocks

__all__ = ["LinkSounder", "Result", "at_positions", "on_episodes"]


class OwnProtocol(Protocol):
    def block(self, link: LinkSounder) -> tuple[ArrayLike, ArrayLike | None]:
        """Probes the link, and returns the beam and the panel for the data; None for OFF."""


def at_positions(
    protocol: str | OwnProtocol,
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
    if not resolved.is_modelled or resolved.blockage_trace:
        raise InputError("Only the model, with no trace, takes positions and LoS. Use on_episodes.")
    try:
        points = np.atleast_2d(np.asarray(position, float))
        clear = np.broadcast_to(np.asarray(los, bool), len(points))
    except (TypeError, ValueError):
        raise InputError("Give position as (T, 3), and los as one flag or T flags.") from None
    if points.shape[1:] != (3,) or not points.size or not (abs(points) <= MAX_COORDINATE_M).all():
        raise InputError("Give position as (T, 3) finite coordinates in metres.")
    radio = make_radio(resolved)
    warn_of_idle_keys(resolved)
    return run_at(protocol, radio, points, clear, whole_number("seed", seed, 0))


def on_episodes(
    protocol: str | OwnProtocol,
    seeds: Iterable[int],
    scenario: ScenarioSource = None,
    *,
    part: str = "train",
    first_block: ArrayLike | None = None,
    **changes: Any,
) -> Result:
    """Plays the episode that an env gives after `reset(seed=seed)`, for each seed.

    Returns (episodes, blocks) arrays. `part` is the share of a channel file to play, and
    `first_block` where each episode starts in it, if not where its seed puts it.
    """
    resolved = load_scenario(scenario, **changes)
    world = open_world(resolved, part)
    radio = make_radio(resolved)
    warn_of_idle_keys(resolved)
    checked = [whole_number("seed", seed, 0) for seed in seeds]
    if not checked:
        raise InputError("seeds is empty. Give one seed for each episode.")
    return run_episodes(protocol, radio, world, checked, first_blocks(first_block, len(checked)))
