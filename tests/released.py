"""Seeded episodes whose values every release must keep. `fixtures/episodes_v*.npz` hold them."""

import gymnasium as gym
import numpy as np
from helpers import BEAM, FIXTURES, SWITCH, TRACK, rollout

from bdris_gym import protocols

_PROTOCOLS = ("proposed", "always_on_protocol", "best_codeword", "perfect_csi")
_SMALL = {"num_antennas": 4, "num_elements": 16, "group_size": 2, "rician_k": 2}

CASES = {
    "switch": (SWITCH, {"episode_blocks": 210}),
    "switch paper": (SWITCH, {"scenario": "paper", "variance_estimator": "known", "on_cost": 0.2}),
    "switch steered": (SWITCH, {"ris_codebook": "steered", **_SMALL}),
    "switch traced": (SWITCH, {"scenario": "ray_traced", "part": "test"}),
    "switch file": (SWITCH, {"channels": FIXTURES / "channels_v1.npz"}),
    "track": (TRACK, {"episode_blocks": 210}),
    "track low noise": (TRACK, {"scenario": "low_noise", "steered_oversampling": 2}),
    "track orthogonal": (TRACK, {"ris_codebook": "orthogonal", **_SMALL}),
    "track traced": (TRACK, {"scenario": "ray_traced"}),
    **{name: (name, {"episode_blocks": 30}) for name in _PROTOCOLS},
}


def record(case):
    """Every fourth block, across the end of a chunk and of an episode."""
    name, keys = CASES[case]
    if name in _PROTOCOLS:
        return {"throughput": protocols.on_episodes(name, [0, 9], **keys).throughput}
    env = gym.make(name, **keys)
    played = rollout(env, np.arange(240) * 3 % env.action_space.n, seed=7)
    kept = {key: played[key][::4] for key in ("observation", "reward", "pilots", "los")}
    return kept | {"normalized_pfa": np.array(env.unwrapped.normalized_pfa)}


# What release 0.2.0 added.
CASES_V2 = {
    "imperfect": (SWITCH, {"scenario": "imperfect"}),
    "track scattered": (TRACK, {"scenario": "scattered", "fading_correlation": 0.9}),
    "track bits": (TRACK, {"phase_bits": 2, "min_amplitude": 0.4}),
    "beam": (BEAM, {}),
    "beam large": (BEAM, {"scenario": "multi_user_large", "reciprocal": True, "csi_error_db": -5}),
    "beam faults": (
        BEAM,
        {"group_size": 1, "phase_bits": 2, "phase_error_deg": 20, "off_leakage_db": 10},
    ),
    "beam traced": (BEAM, {"scenario": "ray_traced"}),
}


def record_v2(case):
    name, keys = CASES_V2[case]
    env = gym.make(name, **keys)
    if name == BEAM:
        actions = np.float32(
            np.random.default_rng(0).uniform(-1, 1, (240, *env.action_space.shape))
        )
    else:
        actions = np.arange(240) * 3 % env.action_space.n
    played = rollout(env, actions, seed=7)
    return {"reward": played["reward"][::4], "observation": played["observation"][::40]}
