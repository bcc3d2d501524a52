"""Loads a trained agent without running pickled code."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from bdris_gym._envs.game import log_box

from .folder import RunFolder
from .network import policy_keywords
from .stored import damaged
from .tensors import load_tensors


def load_agent(run_folder: str | os.PathLike[str]) -> BasePolicy:
    """The run's best policy on its validation seeds, with Stable-Baselines3's `predict`."""
    folder = RunFolder(Path(run_folder))
    settings = folder.settings()
    weights, notes = load_tensors(folder.best_weights)
    kind: Any = {"ppo": ActorCriticPolicy, "dqn": DQNPolicy}[settings.algo]
    try:
        count = notes["actions"]
        actions = spaces.Discrete(count) if count else spaces.Box(-1, 1, (1,), np.float32)
        with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random state alone
            policy = kind(
                log_box(notes["observations"]),
                actions,
                lambda _: 0.0,
                **policy_keywords(settings.tuning()),
            )
        policy.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    except (KeyError, RuntimeError):
        raise damaged(folder.best_weights, f"it does not fit {folder.manifest.name}") from None
    policy.set_training_mode(False)
    # Lets an evaluation notice that the channel file has changed.
    policy.trained_on = (settings.scenario.get("channels"), folder.channel_digest())
    return policy
