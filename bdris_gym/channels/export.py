"""Saves simulated channels as a channel file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..files.channel_format import check_size, check_suffix, is_sealed, save_channel_file
from ..output.files import make_writable_folder
from ..physics.links.streams import Streams
from ..settings.keys import locate
from ..worlds.opening import open_world
from ..worlds.scenarios import Scenario, ScenarioSource, load_scenario
from ..worlds.sources import channel_file


def export_channels(
    path: str | os.PathLike[str],
    scenario: ScenarioSource = None,
    *,
    episodes: int = 20,
    seed: int = 0,
    overwrite: bool = False,
    **changes: Any,
) -> None:
    """Writes a scenario's channels to a .npz or .mat file, for use as `channels=path`.

    Episode i holds the channels that an env plays after `reset(seed=seed + i)`. Any scenario key
    is also a keyword. An earlier export that is unchanged is replaced, and any other file only with
    `overwrite=True`.
    """
    path = Path(path).expanduser()
    check_suffix(path)
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed, 0)
    resolved = load_scenario(scenario, **changes)
    _check_path(path, resolved.channels, overwrite)
    world = open_world(resolved, "all")
    antennas, elements, users = resolved.num_antennas, resolved.num_elements, resolved.num_receivers
    check_size(episodes * world.episode_blocks, antennas * elements + users * (antennas + elements))
    make_writable_folder(path.parent, "path")
    links = world.episodes(Streams(*range(seed, seed + episodes))).links(world.episode_blocks)
    arrays = {
        name: values if users > 1 or name == "H1" else values[:, 0]
        for name, values in links._asdict().items()
        if values is not None
    }
    arrays["episode"] = np.repeat(np.arange(episodes), world.episode_blocks)
    save_channel_file(path, arrays, _known_columns(resolved), sealed=True)


def _known_columns(scenario: Scenario) -> int | None:
    """The square that other channels than the model's are taken for is only a guess."""
    if scenario.is_modelled and scenario.panel_shape:
        return scenario.panel_shape[1]
    file = channel_file(scenario)
    return scenario.panel_columns or (file.panel_columns if file else None)


def _check_path(path: Path, source: str | None, overwrite: bool) -> None:
    if not path.exists():
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another path.")
    if source and path.samefile(locate(source)):
        raise InputError(f"{path} is the channel file to export from. Choose another path.")
    if not overwrite and not is_sealed(path):
        raise InputError(
            f"{path} exists, and is not an unchanged export. Give overwrite=True to replace it, or "
            "choose another path."
        )
