"""Turns a name, a file, a mapping or a `Scenario` into a `Scenario`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._channel_files.locate import SHIPPED_PREFIX, anchor
from .._errors import InputError, unknown
from .scenario import Scenario, merge
from .text import read_settings_file

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario | None

NAMED_SCENARIOS: dict[str, dict[str, Any]] = {
    "near_surface": {},
    "paper": {"region_min": (15, 5, 10), "region_max": (35, 45, 20)},
    "low_noise": {"noise_dbw": -100},
    "slow": {"coherence_symbols": 3500},
    "ray_traced": {
        "channels": f"{SHIPPED_PREFIX}wall.npz",
        "bs_position": (0.5, -11, 4),
        "ris_position": (0.5, 0, 2),
    },
}


def load_scenario(scenario: ScenarioSource = None, /, **changes: Any) -> Scenario:
    """The scenario given by a name, a YAML path, a mapping or a `Scenario`, with keys changed.

    A file or mapping holds scenario keys. Its optional key `base` names the scenario it starts
    from.
    """
    if isinstance(scenario, Scenario):
        return scenario.replace(**changes) if changes else scenario
    if scenario is None:
        return Scenario(**changes)
    if isinstance(scenario, Mapping):
        return _from_keys({str(key): value for key, value in scenario.items()}, changes)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario cannot be {scenario!r}. Give a name, a path or a mapping.")
    if is_named(scenario):
        return _from_keys({"base": scenario}, changes)
    path = Path(scenario).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise unknown("scenario", str(scenario), NAMED_SCENARIOS)
    if path.suffix.lower() in (".npz", ".mat"):
        raise InputError(f"{path} is a channel file, not a scenario. Give it as channels={path}.")
    keys = anchor(read_settings_file(path), path.parent)
    try:
        return _from_keys(keys, changes)
    except InputError as error:
        source = f"{path}, with {', '.join(changes)} changed" if changes else path
        raise InputError(f"{source}: {error}") from None


def is_named(scenario: object) -> bool:
    return isinstance(scenario, str) and scenario.strip().lower() in NAMED_SCENARIOS


def _from_keys(keys: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    base = keys.pop("base", "near_surface")
    if not is_named(base):
        raise unknown("base scenario", base, NAMED_SCENARIOS)
    return Scenario(**merge(merge(NAMED_SCENARIOS[base.strip().lower()], keys), changes))
