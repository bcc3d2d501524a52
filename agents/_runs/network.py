"""The agents' network."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from .hyperparameters import Hyperparameters


class Standardise(BaseFeaturesExtractor):
    """Centres and scales observations by fixed values that are saved with the weights.

    Stored SB3 zips name this class by its module path, so it must stay importable from here.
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


def policy_keywords(tuning: Hyperparameters) -> dict[str, Any]:
    return {"net_arch": list(tuning.net_arch), "features_extractor_class": Standardise}
