"""Other spellings of a scenario's keys: two in dBm, and each coordinate of a point."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from pydantic import Field

from ..errors import InputError
from .base import Number, Settings
from .layers import under_earlier_rules
from .positions import COORDINATES

IN_DBM = {"tx_power_dbm": "tx_power_w", "noise_dbm": "noise_dbw"}
# Each with the key that is stored.
SPELLINGS = IN_DBM | {key: point for key, (point, _) in COORDINATES.items()}
_MOST_WATTS = 0.1  # a noise between 0 and this is likelier in watts than in dB


class _InDbm(Settings):
    tx_power_dbm: Number = Field(default=30.0, ge=-300, le=330)
    noise_dbm: Number = Field(default=-40.0, ge=-270, le=330)


def respelled(keys: Mapping[str, Any]) -> dict[str, Any]:
    """One layer of settings, with the keys in dBm converted. Call it before layers are merged."""
    given = {key: keys[key] for key in IN_DBM if key in keys}
    if not given:
        return dict(keys)
    for key in given:
        if IN_DBM[key] in keys:
            raise InputError(f"{key} and {IN_DBM[key]} are one setting in two units. Keep one.")
    in_dbm = _InDbm(**given)
    if (text := noise_in_watts("noise_dbm", in_dbm.noise_dbm)) and not under_earlier_rules():
        raise InputError(text)
    converted = {
        "tx_power_dbm": 10 ** ((in_dbm.tx_power_dbm - 30) / 10),
        "noise_dbm": in_dbm.noise_dbm - 30,
    }
    return {IN_DBM.get(key, key): converted.get(key, value) for key, value in keys.items()}


def spelled(key: str, stored: Any) -> float | None:
    """The value of one of `SPELLINGS`, from that of the key that is stored."""
    if key in COORDINATES:
        return stored and float(stored[COORDINATES[key][1]])
    return round((10 * math.log10(stored) if key == "tx_power_dbm" else stored) + 30, 9)


def refuse_set_and_swept(key: str, others: Collection[str]) -> None:
    """Refuses a sweep of `key` if another key would override it."""
    for other in others:
        if IN_DBM.get(key, key) == IN_DBM.get(other, other):
            raise InputError(f"{key} is both set and swept. Keep one.")
        if other in COORDINATES and COORDINATES[other][0] == key:
            raise InputError(f"{other} would change each swept {key}. Keep one.")


def noise_in_watts(key: str, noise: float) -> str | None:
    """The refusal of a noise level that looks like a power and not like decibels, if it does."""
    if not 0 < noise <= _MOST_WATTS:
        return None
    return (
        f"{key}={noise:g} looks like a power in watts, but the key is in decibels. For "
        f"{noise:g} W, give noise_dbw={10 * math.log10(noise):.4g}."
    )
