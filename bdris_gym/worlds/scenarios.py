"""`Scenario`, the named ones, and how a name, a file or a mapping becomes one."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, InputWarning, listed, unknown
from ..files.channel_reader import load_channel_file
from ..settings.base import is_none
from ..settings.keys import SHIPPED_PREFIX, SITE_KEYS, ScenarioKeys, anchor, names_file, normalise
from ..settings.layers import PER_LINK, earlier_rules, layered, under_earlier_rules
from ..settings.positions import with_whole_points
from ..settings.reader import read_settings_file
from ..settings.spellings import SPELLINGS, respelled
from .flaws import flaws
from .own import OwnModel

_ARRAY_SIZES = ("num_antennas", "num_elements")
_BASE = "near_surface"  # of a file or a mapping that names none


class StoredScenario(dict[str, Any]):
    """The keys of a scenario that has been played. It loads with whatever flaws it had."""


class Scenario(ScenarioKeys):
    """The arrays, geometry, fading, motion and protocol settings of one experiment.

    The defaults are the scenario `near_surface`. docs/scenarios.md explains each key. With
    `channels` or `world`, the sizes of the arrays are those that it gives.
    """

    def __init__(self, /, **keys: Any) -> None:
        sizes: tuple[int, ...] = ()
        columns = None
        if names_file("channels", keys.get("channels")):
            if keys.get("world") is not None:
                raise InputError("channels and world both replace the model. Give one of them.")
            keys["channels"] = normalise(keys["channels"])
            file = load_channel_file(keys["channels"])
            source, sizes = "the channel file", (*file.h.shape[1:], file.h2.shape[2])
            columns = file.panel_columns
            # A square is what a file's panel is taken for anyway.
            if columns and columns**2 != sizes[2] and is_none(keys.get("panel_columns")):
                keys["panel_columns"] = columns
        elif keys.get("world") is not None:
            if not isinstance(keys["world"], OwnModel):
                keys["world"] = OwnModel(keys["world"])
            source, sizes = f"the world {keys['world']}", keys["world"].sizes
        for key, size in zip(_ARRAY_SIZES, sizes[1:], strict=False):
            if str(keys.setdefault(key, size)) != str(size):
                raise InputError(f"{key} is {keys[key]}, but {source} has {size}. Leave {key} out.")
        super().__init__(**keys)
        if columns and self.panel_columns not in (None, columns):
            raise InputError(
                f"panel_columns is {self.panel_columns}, but the channel file's panel is "
                f"{sizes[2] // columns} × {columns}. Leave panel_columns out."
            )
        if sizes and self.user >= sizes[0]:
            raise InputError(
                f"user is {self.user}, but {source} holds {sizes[0]}, counted from 0. "
                f"Give a user up to {sizes[0] - 1}."
            )
        if sizes and self.users.stop > sizes[0]:
            key = "user_antennas" if self.user_antennas > 1 else "num_users"
            raise InputError(
                f"{key} is {self.num_receivers}, but {source} holds {sizes[0] - self.user} from "
                f"user {self.user} on. Lower {key}, or leave it out."
            )
        if not under_earlier_rules():
            for flaw in flaws(self):
                raise InputError(flaw.text)

    def given(self) -> dict[str, Any]:
        """The keys that were set. They make the scenario again."""
        keys = self.model_dump(mode="json", exclude_unset=True)
        keys |= {} if self.world is None else {"world": self.world}
        return StoredScenario(keys) if any(flaws(self)) else keys

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with some keys changed."""
        return _changed(self.given(), changes)


ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario | None

_MULTI_USER = {
    "num_users": 2,
    "num_elements": 16,
    "noise_dbw": -100,
    "feed_rician_k": 0,
    "feed_scatter": "fixed",
    "access_rician_k": 3,
    "blocked_fraction": 1,
    "blockage_loss_db": 60,
}
_LARGE = _MULTI_USER | {"num_users": 4, "num_elements": 36}
NAMED_SCENARIOS: dict[str, dict[str, Any]] = {
    "near_surface": {},
    "paper": {"region_min": (15, 5, 10), "region_max": (35, 45, 20)},
    "low_noise": {"noise_dbw": -100},
    "slow": {"coherence_symbols": 3500},
    "scattered": {"feed_rician_k": 0, "feed_scatter": "fixed", "noise_dbw": -75},
    "imperfect": {
        "off_leakage_db": 15,
        "insertion_loss_db": 1,
        "phase_error_deg": 30,
        "blockage_loss_db": 18,
        "switch_cost": 0.3,
    },
    "weak_link": {"noise_dbw": -63, "ue_memory": True},
    "multi_user": _MULTI_USER,
    "multi_user_large": _LARGE,
    "tree": _MULTI_USER | {"wiring": "band", "group_size": 16},
    "wmmse": _MULTI_USER | {"precoder": "wmmse", "num_users": 4, "noise_dbw": -85},
    "mimo": _MULTI_USER | {"user_antennas": 4, "num_users": 1},
    "hybrid": _LARGE | {"reflect_users": 2, "panel_mode": "hybrid"},
    "log_distance": {
        **{"num_users": 4, "num_antennas": 4, "num_elements": 24, "precoder": "wmmse"},
        **{"bs_position": (0, 0, 0), "ris_position": (50, 0, 0), "ue_position": (52.5, 0, 0)},
        **{"reference_loss_db": 30, "path_loss_exponent": 2.2, "element_pattern": "isotropic"},
        **{"rician_k": 0, "blocked_fraction": 1, "blockage_loss_db": 300},
        **{"tx_power_w": 10**-2.5, "noise_dbw": -110},
    },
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
    if isinstance(scenario, StoredScenario):
        return _changed(scenario, changes)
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


def load_without_memory(scenario: ScenarioSource, changes: dict[str, Any]) -> Scenario:
    """For an env that has no use for `ue_memory`, and must not warn of that of `weak_link`."""
    loaded = load_scenario(scenario, **changes)
    if loaded.ue_memory and is_named(scenario) and "ue_memory" not in changes:
        return loaded.replace(ue_memory=False)
    return loaded


def is_named(scenario: object) -> bool:
    return isinstance(scenario, str) and scenario.strip().lower() in NAMED_SCENARIOS


def base_of(scenario: ScenarioSource) -> str | None:
    """The named scenario that a name, a file or a mapping starts from, if that can be told."""
    if isinstance(scenario, Mapping):
        scenario = str(scenario.get("base", _BASE))
    elif isinstance(scenario, str | os.PathLike) and not is_named(scenario):
        path = Path(scenario).expanduser()
        with contextlib.suppress(InputError):  # it may have changed since it was loaded
            return base_of(read_settings_file(path)) if path.is_file() else None
    return str(scenario).strip().lower() if is_named(scenario) else None


def _from_keys(keys: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    base = keys.pop("base", _BASE)
    if not is_named(base):
        raise unknown("base scenario", base, NAMED_SCENARIOS)
    merged = _merge(_merge(NAMED_SCENARIOS[base.strip().lower()], keys), changes)
    scenario = Scenario(**merged)
    for key in PER_LINK.keys() & changes.keys():
        if lost := [
            own for own in PER_LINK[key] if own not in merged and not is_none(keys.get(own))
        ]:
            warnings.warn(
                f"{key} sets all three links, and so replaces your scenario's {listed(lost)}. To "
                "keep such a value, give it again, or set only the links that you mean.",
                InputWarning,
                stacklevel=1,
            )
    return scenario


def _changed(base: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    """A stored scenario keeps a flaw for as long as the keys behind it stay as they were."""
    keys = _merge(base, changes)
    if not isinstance(base, StoredScenario) or under_earlier_rules():
        return Scenario(**keys)
    with earlier_rules():
        scenario = Scenario(**keys)
    now = scenario.model_dump(mode="json")
    stored = (SPELLINGS.get(key, key) for key in changes)
    differ = {key for key in stored if now.get(key) != base.get(key)}
    for flaw in flaws(scenario):
        if differ.intersection(flaw.keys):
            raise InputError(flaw.text)
    return scenario


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Lays `changes` over `base`. A new source of channels or of blockage replaces the old.

    Likewise, one user with several antennas replaces several users.
    """
    changes = with_whole_points(respelled(changes), base)
    replaced: tuple[str, ...] = ()
    if names_file("channels", changes.get("channels")) or changes.get("world") is not None:
        replaced = (*_ARRAY_SIZES, *SITE_KEYS, "panel_columns", "num_users", "channels", "world")
    elif names_file("blockage_trace", changes.get("blockage_trace")):
        replaced = ("blockage_loss_db",)
    if str(changes.get("user_antennas", 1)).strip() not in ("1", "1.0"):
        replaced += ("num_users",)
    return layered({key: value for key, value in base.items() if key not in replaced}, changes)
