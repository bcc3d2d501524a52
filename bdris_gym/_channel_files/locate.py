"""Where the scenario key `channels` points."""

import os
from pathlib import Path
from typing import Any

# Marks a file inside the package, so that a run folder names it the same way on every machine.
SHIPPED_PREFIX = "bdris_gym:"


def normalise(source: str | os.PathLike[str]) -> str:
    """The form that a scenario stores: one that holds from any working directory."""
    source = os.fspath(source)
    return source if source.startswith(SHIPPED_PREFIX) else str(Path(source).expanduser().resolve())


def locate(source: str) -> Path:
    if source.startswith(SHIPPED_PREFIX):
        return Path(__file__).parents[1] / "data" / source.removeprefix(SHIPPED_PREFIX)
    return Path(source)


def anchor(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Makes a settings file's `channels` relative to the folder that the file lies in."""
    source = keys.get("channels")
    if not isinstance(source, str) or source.startswith(SHIPPED_PREFIX) or not Path(source).suffix:
        return keys
    return {**keys, "channels": str(folder / Path(source).expanduser())}
