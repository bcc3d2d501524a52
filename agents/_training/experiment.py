"""Reads experiment files."""

from pathlib import Path
from typing import Any

from bdris_gym._channel_files.locate import anchor
from bdris_gym._settings.sources import is_named
from bdris_gym._settings.text import read_settings_file


def read_experiment(path: Path) -> dict[str, Any]:
    """The file's keys, with the paths among them made relative to its folder."""
    keys = read_settings_file(path)
    sweep = keys.get("sweep")
    if isinstance(sweep, dict):
        for key in ("scenario", "channels"):
            if isinstance(sweep.get(key), list):
                sweep[key] = [_anchor({key: value}, path.parent)[key] for value in sweep[key]]
    return _anchor(keys, path.parent)


def _anchor(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    scenario = keys.get("scenario")
    if isinstance(scenario, dict):
        keys["scenario"] = anchor(scenario, folder)
    elif isinstance(scenario, str) and Path(scenario).suffix and not is_named(scenario):
        keys["scenario"] = str(folder / Path(scenario).expanduser())
    return anchor(keys, folder)
