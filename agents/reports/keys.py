"""The scenario's keys as a report shows them: those that were changed, and the others that act."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bdris_gym.settings import IN_DBM

from ..envs import record_of

_LINKS = {
    "": "",
    "direct_": " of the direct link",
    "feed_": " of the BS–RIS link",
    "access_": " of the RIS–UE link",
}
# What a figure calls each key, and its unit.
_IN_WORDS = {
    "scenario": "Scenario",
    "num_antennas": "Number of BS antennas",
    "num_elements": "Number of RIS elements",
    "panel_columns": "Columns of the RIS",
    "carrier_hz": "Carrier frequency (Hz)",
    "tx_power_w": "Transmit power (W)",
    "tx_power_dbm": "Transmit power (dBm)",
    "noise_dbw": "Noise power (dBW)",
    "noise_dbm": "Noise power (dBm)",
    "feed_scatter": "Scattering of the BS–RIS link",
    "coherence_symbols": "Coherence time (symbols)",
    "bs_position": "BS position (m)",
    "ris_position": "RIS position (m)",
    "region_min": "Lower corner of the region (m)",
    "region_max": "Upper corner of the region (m)",
    "ue_position": "UE position (m)",
    "ue_radius_m": "Radius of the users' disc (m)",
    **{
        f"{key}_position.{axis}": f"{key.upper()} position along {axis} (m)"
        for key in ("bs", "ris", "ue")
        for axis in "xyz"
    },
    **{
        f"region_{end}.{axis}": f"{words} {axis} of the region (m)"
        for end, words in (("min", "Least"), ("max", "Greatest"))
        for axis in "xyz"
    },
    **{
        f"{prefix}{key}": f"{words}{of_link}{unit}"
        for key, words, unit in (
            ("rician_k", "Rician factor", ""),
            ("path_loss_exponent", "Path-loss exponent", ""),
            ("reference_loss_db", "Loss at 1 m", " (dB)"),
        )
        for prefix, of_link in _LINKS.items()
    },
    "rician_k": "Rician factor K",
    "step_m": "UE step per block (m)",
    "mean_blocked_blocks": "Mean length of a blockage (blocks)",
    "episode_blocks": "Episode length (blocks)",
    "on_cost": "Cost of a block ON (bit/s/Hz)",
    "switch_cost": "Cost of a switch (bit/s/Hz)",
    "normalized_pfa": "Normalised false-alarm probability",
    "ris_codebook": "RIS codebook",
    "blockage_loss_db": "Blockage loss (dB)",
    "off_leakage_db": "Attenuation when OFF (dB)",
    "insertion_loss_db": "Insertion loss (dB)",
    "phase_error_deg": "Phase error (degrees)",
    "phase_bits": "Phase resolution (bits)",
    "min_amplitude": "Least amplitude of an element",
    "num_users": "Number of users",
    "user_antennas": "Number of UE antennas",
    "reflect_users": "Users on the BS's side",
    "csi_error_db": "Channel estimation error (dB)",
    "ue_memory": "UE memory",
}


def in_words(key: str) -> tuple[str, str]:
    """A key's name and unit. One that is not listed is plain words already."""
    words, _, unit = _IN_WORDS.get(key, key.replace("_", " ").capitalize()).partition(" (")
    return words, unit.removesuffix(")")


class ShownKeys(NamedTuple):
    base: str
    changed: dict[str, str]
    others: dict[str, str]

    def sentence(self) -> str:
        changed = dict(self.changed)
        if (text := changed.get("tx_power_w")) and " or " not in text:
            watts = float(text)
            changed["tx_power_w"] = f"{watts:g} ({10 * math.log10(1000 * watts):.4g} dBm)"
        changes = as_assignments(changed)
        return f"Scenario: {self.base}{', with ' * bool(changes)}{changes}."


def plays_draws(conditions: Mapping[str, Any]) -> bool:
    is_drawn = record_of(conditions["env"]).has_draws and "stretches" not in conditions
    return is_drawn and conditions["episode_blocks"] == 1


def shown_keys(points: Sequence[dict[str, Any]]) -> ShownKeys:
    """Of the conditions of one evaluation, or of each point of a study or a sweep."""
    first, changed, others = points[0], {}, {}
    swept = {IN_DBM.get(key, key): key for key in first.get("values", ())}
    for key in first["scenario"]:
        if key == "episode_blocks" and all(map(plays_draws, points)):
            continue  # which the word "draws" has said
        if using := [point for point in points if key not in point["unused_keys"]]:
            texts = dict.fromkeys(as_typed(point["scenario"][key]) for point in using)
            if swept.get(key, key) != key:  # in the unit in which it was swept
                texts = dict.fromkeys(as_typed(point["values"][swept[key]]) for point in using)
                changed[swept[key]] = " or ".join(texts)
            elif len(texts) == 1 and not any(key in point["changed_keys"] for point in using):
                (others[key],) = texts
            elif (
                key in swept
                or "scenario" not in swept
                or len(texts) == 1
                or all(key in point["changed_keys"] for point in using)
            ):
                changed[key] = " or ".join(texts)
    base = first["named_scenario"] or "the env's default"
    if "scenario" in swept:
        base = " or ".join(dict.fromkeys(point["values"]["scenario"] for point in points))
    return ShownKeys(base, changed, others)


def as_typed(value: Any) -> str:
    """As `--set` takes it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_typed, value))}]"
    return str(value).lower().removesuffix(".0")


def as_assignments(keys: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={as_typed(value)}" for key, value in keys.items())
