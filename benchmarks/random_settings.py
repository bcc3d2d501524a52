"""Settings of BDRIS-Beam-v0 drawn at random from all the keys that shape its task."""

from typing import Any

import numpy as np

from .blocks import Keys

_REGIONS = [((22, 23, 10.5), (28, 27, 13)), ((15, 5, 11), (35, 45, 20))]
_TELLING = (
    *("num_users", "user_antennas", "num_antennas", "num_elements", "group_size", "wiring"),
    *("precoder", "feed_rician_k", "phase_bits", "phase_error_deg", "csi_error_db"),
    *("panel_mode", "reflect_users"),
)


def draw_settings(seed: int, count: int) -> list[Keys]:
    """Each is a set of keywords for `gym.make`. A longer list begins with the shorter one."""
    return [_draw(np.random.default_rng([seed, index])) for index in range(count)]


def draw_full_settings(seed: int, count: int) -> list[Keys]:
    """The first of those with `wiring=full`, which the built-in networks can set."""
    return [keys for keys in draw_settings(seed, 4 * count + 20) if "wiring" not in keys][:count]


def describe(keys: Keys) -> str:
    """The keys that matter most, for a row of a table."""
    named = [f"{key}={keys[key]}" for key in _TELLING if keys.get(key) is not None]
    return " ".join(named)


def _draw(rng: np.random.Generator) -> Keys:
    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    elements, region = pick(4, 9, 16, 16, 25, 36, 64), pick(*_REGIONS)
    keys: Keys = {
        "num_antennas": pick(1, 2, 3, 4, 6, 8),
        "num_elements": elements,
        "group_size": pick(*(n for n in range(1, min(elements, 36) + 1) if elements % n == 0)),
        "noise_dbw": int(rng.integers(-135, -64)),
        "tx_power_w": pick(0.1, 1, 10),
        "carrier_hz": pick(2.9e9, 2.9e9, 6e9),
        "bs_position": pick((25, 30, 0), (20, 27, 5)),
        "ris_position": pick((25, 25, 10), (24, 26, 9)),
        "element_pattern": pick("cosine", "cosine", "horizontal", "vertical"),
        "region_min": region[0],
        "region_max": region[1],
        "step_m": pick(0.044, 0.5),
        "direct_rician_k": pick(0, 3, 100),
        "feed_rician_k": pick(0, 0, 1, 10, 30, 100, 1000),
        "access_rician_k": pick(0, 3, 10, 100),
        "feed_scatter": pick("fresh", "fixed"),
        "site_seed": int(rng.integers(2**31)),
        "fading_correlation": pick(0, 0.9),
        "blocked_fraction": pick(0, 0.5, 1, 1, 1, 1, 1),
        "mean_blocked_blocks": pick(2, 20),
        "blockage_loss_db": pick(None, 3, 30, 45, 60, 60, 300, 300),
        "off_leakage_db": pick(None, 15),
        "insertion_loss_db": pick(0, 0, 3),
        "phase_error_deg": pick(0, 0, 0, 0, 20, 60),
        "csi_error_db": pick(None, None, None, None, None, -10, 0, 5),
        "reciprocal": pick(False, True),
        "precoder": pick("rzf", "rzf", "wmmse"),
    }
    if rng.random() < 0.12:
        keys |= {"num_users": 1, "user_antennas": pick(2, 3, 4)}
    else:
        keys["num_users"] = pick(1, 2, 2, 3, 4, 4, 5, 6, 8)
    mode = pick("transmit", "transmit", "transmit", "transmit", "reflect", "hybrid", "hybrid")
    keys["panel_mode"], users = mode, keys["num_users"]
    if mode == "transmit":  # in either of these two, someone hears the panel
        keys["reflect_users"] = pick(0, 0, 0, int(rng.integers(users)))
    else:
        keys["reflect_users"] = int(rng.integers(mode == "reflect", users + 1))
    if keys["group_size"] == 1 and mode != "hybrid":
        keys |= {"phase_bits": pick(None, None, 1, 2, 3), "min_amplitude": pick(1, 1, 0.2, 0.7)}
    elif rng.random() < 0.35:
        keys |= {"wiring": pick("band", "stem"), "wiring_degree": pick(1, 1, 2, 3, 7)}
    return keys
