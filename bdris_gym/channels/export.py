"""Saves simulated channels as a channel file."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputWarning, whole_number
from ..files.channel_format import check_size, check_suffix, save_channel_file
from ..physics.links.streams import Streams
from ..worlds.deploy import open_world
from ..worlds.scenarios import ScenarioSource, load_scenario, shape_note


def export_channels(
    path: str | os.PathLike[str],
    scenario: ScenarioSource = None,
    *,
    episodes: int = 20,
    seed: int = 0,
    **changes: Any,
) -> None:
    """Writes a scenario's channels to a .npz or .mat file, for use as `channels=path`.

    Episode i holds the channels that an env plays after `reset(seed=seed + i)`. Any scenario key
    is also a keyword.
    """
    path = Path(path)
    check_suffix(path)
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed, 0)
    resolved = load_scenario(scenario, **changes)
    world = open_world(resolved, "all")
    antennas, elements, users = resolved.num_antennas, resolved.num_elements, resolved.num_receivers
    check_size(episodes * world.episode_blocks, antennas * elements + users * (antennas + elements))
    links = world.episodes(Streams(*range(seed, seed + episodes))).links(world.episode_blocks)
    arrays = {
        name: values if users > 1 or name == "H1" else values[:, 0]
        for name, values in links._asdict().items()
        if values is not None
    }
    arrays["episode"] = np.repeat(np.arange(episodes), world.episode_blocks)
    save_channel_file(path, arrays)
    # Any other count of elements makes no square, so the reader will be asked for the shape.
    if math.isqrt(elements) ** 2 == elements and (note := shape_note(resolved)):
        warnings.warn(note, InputWarning, stacklevel=2)
