"""What training needs to know of BDRIS-Probe-v0."""

from typing import Any

import numpy as np

from bdris_gym import Scenario
from bdris_gym.envs import probe_layouts

LEARNERS = {"gradient": "recurrent:RecurrentLearner"}

# A probe pays off within a few blocks. Noise on all of a beam's values ruins it, so they explore
# with a small spread.
_SHARED = {"gamma": 0.7, "validation_episodes": 100}
_REPLAYED = {"steps": 300_000, "buffer_size": 100_000, "batch_size": 256, "learning_rate": 3e-4}
_TUNED: dict[str, dict[str, Any]] = {
    "ppo": {
        "validate_every": 200_000,
        "learning_rate": 5e-4,
        "policy_kwargs": {"log_std_init": -2.5},
    },
    "sac": {
        **_REPLAYED,
        "ent_coef": "auto_0.001",
        # It heeds log_std_init only with state-dependent noise, which is drawn anew for each step.
        "use_sde": True,
        "sde_sample_freq": 1,
        "use_sde_at_warmup": True,
        "policy_kwargs": {"log_std_init": -4},
    },
    "td3": _REPLAYED | {"action_noise": 0.08},
}


def tuned_defaults(algo: str, scenario: Scenario) -> dict[str, Any]:
    return _SHARED | _TUNED[algo] if algo in _TUNED else {}


def shipped(scenario: Scenario) -> str:
    return "probe"


def level(scenario: Scenario, seen: np.ndarray) -> np.ndarray:
    """None: how strong a pilot is depends on its probe, which is the agent's own doing."""
    return np.zeros(len(seen))


def is_raw(scenario: Scenario, seen: np.ndarray) -> bool:
    """Each `probe_on` is ±1."""
    layout = probe_layouts(scenario.num_antennas, scenario.num_probes, False)[0]
    return bool((abs(seen[:, layout["probe_on"]]) == 1).all())
