"""Settings of BDRIS-Switch-v0 drawn at random from all its keys, with the files that they name."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bdris_gym import export_channels, load_scenario

from .blocks import Keys


def draw_switch_settings(seed: int, count: int, folder: Path) -> list[Keys]:
    """Each is a set of keywords for `gym.make`. A longer list begins with the shorter one."""
    return [_draw(np.random.default_rng([seed, at]), folder / str(at)) for at in range(count)]


def describe(keys: Keys) -> str:
    """The keys that differ from the default, for a row of a table."""
    default = dict(load_scenario())
    shown = {key: value for key, value in keys.items() if value != default[key]}
    dbm = 30 + 10 * math.log10(shown.pop("tx_power_w", 1))
    texts = (f"{key}={v.suffix if isinstance(v, Path) else v}" for key, v in shown.items())
    return " ".join([f"{dbm:.0f} dBm", *texts])


def _draw(rng: np.random.Generator, stem: Path) -> Keys:
    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    elements = pick(4, 16, 36, 36, 64, 100, 144)
    keys: Keys = {
        "tx_power_w": 10 ** (rng.integers(10, 51) / 10 - 3),
        "coherence_symbols": pick(1000, 1000, 3500),
        "on_cost": pick(0, 0, 0, 0.03, 0.1, 0.3, 1),
        "switch_cost": pick(0, 0, 0, 0.03, 0.1, 0.3, 1),
        "variance_estimator": pick("beams", "beams", "known"),
        "off_leakage_db": pick(None, None, None, 15),
        "insertion_loss_db": pick(0, 0, 0, 1, 3),
        "phase_error_deg": pick(0, 0, 0, 30),
    }
    site: Keys = {
        "num_antennas": pick(1, 2, 4, 6, 6, 8, 16),
        "num_elements": elements,
        "carrier_hz": pick(2.9e9, 2.9e9, 2.9e9, 6e9),
        "element_pattern": pick("cosine", "cosine", "horizontal", "vertical"),
        "rician_k": pick(100, 100, 10, 1),
        "step_m": pick(0.044, 0.044, 0.01, 0.3),
        "blocked_fraction": pick(0.5, 0.5, 0.2, 0.8),
        "mean_blocked_blocks": pick(20, 20, 5, 60),
        "blockage_loss_db": pick(None, None, 10, 20),
        "fading_correlation": pick(0, 0, 0.9),
    }
    site |= pick(
        *[{}] * 3,
        {"region_min": (15, 5, 10), "region_max": (35, 45, 20)},
        {"bs_position": (20, 27, 5)},
        {"feed_rician_k": 0, "feed_scatter": "fixed"},
    )
    source = pick(*["model"] * 5, "ray_traced", "exported", "trace")
    if source == "ray_traced":
        elements, site = 36, {"channels": load_scenario(source).channels}
    elif source == "exported":
        export_channels(path := stem.with_suffix(".npz"), episodes=40, seed=0, **site)
        site = {"channels": path}
    elif source == "trace":
        site |= {"blocked_fraction": 0.5, "mean_blocked_blocks": 20, "blockage_loss_db": None}
        site["blockage_trace"] = _trace(rng, stem.with_suffix(".csv"))
    if "channels" in site:
        keys["variance_estimator"] = "beams"  # a file does not hold the scattered power
    return keys | site | _codebook(rng, elements, stem.with_suffix(".book.npz"))


def _codebook(rng: np.random.Generator, elements: int, path: Path) -> Keys:
    kind = rng.choice(["orthogonal", "orthogonal", "steered", "steered", "one-bit", "file"])
    if kind == "orthogonal":
        return {"group_size": int(rng.choice([1, 2, 4]))}
    if kind == "file":
        phases = np.exp(2j * np.pi * rng.random((24, elements)))
        np.savez(path, codewords=phases[:, :, None] * np.eye(elements))
        return {"ris_codebook": path, "group_size": 1}
    keys = {"ris_codebook": "steered", "steered_oversampling": int(rng.integers(1, 3))}
    return keys | ({"phase_bits": 1, "group_size": 1} if kind == "one-bit" else {})


def _trace(rng: np.random.Generator, path: Path) -> Path:
    """Spells of unequal depth, with soft edges."""
    depths = rng.uniform(8, 30, 400) * (np.arange(400) % 2)
    loss = np.convolve(depths.repeat(rng.integers(5, 50, 400)), np.ones(4) / 4, "valid")
    np.savetxt(
        path, -60 - loss + rng.normal(0, 0.5, len(loss)), "%.2f", header="power", comments=""
    )
    return path
