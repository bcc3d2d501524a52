"""The agents' network, and how a trained one is loaded without running pickled code."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from bdris_gym.envs import log_box

from .folder import RunFolder
from .formats import damaged, load_tensors
from .hyperparameters import Hyperparameters


class Standardise(BaseFeaturesExtractor):
    """Centres and scales observations by fixed values that are saved with the weights.

    SB3 zips name this class by its module path, so it must stay importable from here.
    """

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        size = observation_space.shape[0]
        super().__init__(observation_space, size)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.mean) / self.scale


def policy_keywords(hyperparameters: Hyperparameters) -> dict[str, Any]:
    return {"net_arch": list(hyperparameters.net_arch), "features_extractor_class": Standardise}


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
                **policy_keywords(settings.checked_hyperparameters()),
            )
        policy.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    except (KeyError, RuntimeError):
        raise damaged(folder.best_weights, f"it does not fit {folder.manifest.name}") from None
    policy.set_training_mode(False)
    # Lets an evaluation notice that the channel file has changed.
    policy.trained_on = (settings.scenario.get("channels"), folder.channel_digest())
    return policy
