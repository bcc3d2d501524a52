"""Tells one site from another, for whatever was fitted or trained at one of them.

A site is where the waves come from, and what the panel does to their phases. Noise, power, path
loss, costs, motion and blockage are conditions at a site.
"""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from ..errors import name_of
from ..files.channel_reader import load_channel_file
from ..settings.keys import with_sizes
from ..settings.positions import DISC_KEYS
from .scenarios import Scenario

GEOMETRY_KEYS = (
    *("carrier_hz", "bs_position", "ris_position"),
    *("element_pattern", "region_min", "region_max"),
)


def site_differences(
    stored: Mapping[str, Any], scenario: Scenario, digests: Mapping[str, str] | None = None
) -> list[str]:
    """The keys in which the site of a `stored` scenario differs from that of `scenario`.

    No file of `stored` is opened. Its channel file or world is known by the SHA-256 that `digests`
    has under that key, or else by its name.
    """
    before = {key: field.default for key, field in Scenario.model_fields.items()} | dict(stored)
    before, now = with_sizes(before), with_sizes(dict(scenario))
    for key in ("channels", "world"):
        if digest := (digests or {}).get(key):
            source = now[key] and (load_channel_file(now[key]) if key == "channels" else now[key])
            before[key], now[key] = digest, source and source.digest
        else:
            before[key], now[key] = _name(before[key]), _name(now[key])
    sites = _site(before), _site(now)
    # Where one site has a key and the other lacks it, some key that both have differs too.
    keys = [key for key in sites[0] if key in sites[1] and sites[0][key] != sites[1][key]]
    columns = before["panel_columns"], now["panel_columns"]
    if "num_elements" not in keys and None not in columns and columns[0] != columns[1]:
        keys.append("panel_columns")
    # A link without a K of its own has rician_k, so that is the key that differs.
    named = ("rician_k" if before[key] is now[key] is None else key for key in keys)
    return list(dict.fromkeys(named))


def _site(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The values that make the site, and no others."""
    names = ["channels", "world", "user", "num_antennas", "num_elements", "phase_error_deg"]
    names += ["panel_mode", "reflect_users"]
    if keys["phase_error_deg"] or keys["feed_scatter"] == "fixed":
        names.append("site_seed")
    site = {name: keys[name] for name in names}
    if keys["channels"] is None and keys["world"] is None:
        site |= {name: keys[name] for name in (*GEOMETRY_KEYS, *DISC_KEYS, "feed_scatter")}
        for name in ("feed_rician_k", "access_rician_k"):
            site[name] = keys["rician_k"] if keys[name] is None else keys[name]
    return {key: tuple(value) if isinstance(value, list) else value for key, value in site.items()}


def _name(source: Any) -> str | None:
    if isinstance(source, str):
        return PureWindowsPath(source).name  # which splits at either kind of slash
    return None if source is None else name_of(source)
