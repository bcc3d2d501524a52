"""What learning buys in BDRIS-Beam-v0."""

from typing import Any

# Changes to `multi_user_large`. They were fixed before the shipped network was trained, and its
# mix holds none of their sites. Do not tune on them.
HELD_OUT: dict[str, dict[str, Any]] = {
    "Another site": {"site_seed": 101},
    "2 distant users": {
        "site_seed": 102,
        "num_users": 2,
        "region_min": (15, 5, 14),
        "region_max": (35, 45, 20),
    },
    "256 elements": {"site_seed": 103, "num_elements": 256},
    "8 users, 12 antennas, 144 elements in groups of 6": {
        "site_seed": 104,
        "num_users": 8,
        "num_antennas": 12,
        "num_elements": 144,
        "group_size": 6,
    },
    "Diagonal: 3 users, 100 elements": {
        "site_seed": 105,
        "num_users": 3,
        "num_elements": 100,
        "group_size": 1,
    },
    "Reciprocal: 64 elements in groups of 8": {
        "site_seed": 106,
        "num_elements": 64,
        "group_size": 8,
        "reciprocal": True,
    },
    "Reciprocal: 6 users, 49 elements, fully connected": {
        "site_seed": 107,
        "num_users": 6,
        "num_elements": 49,
        "group_size": 49,
        "reciprocal": True,
    },
    "Direct links half the time: 5 users, 8 antennas, 81 elements in groups of 3": {
        "site_seed": 108,
        "num_users": 5,
        "num_antennas": 8,
        "num_elements": 81,
        "group_size": 3,
        "blocked_fraction": 0.5,
        "blockage_loss_db": 20,
        "feed_rician_k": 1,
    },
}
