"""Builds a Stable-Baselines3 model from a run's settings."""

from typing import Any

import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from ..runs.network import Standardise, policy_keywords
from ..runs.settings import RunSettings
from ..task import Task
from .envs import TrainingEnvs

_NOT_FOR_SB3 = {"n_envs", "net_arch", "learning_rate", "validate_every", "validation_episodes"}


def build_model(settings: RunSettings, task: Task) -> BaseAlgorithm:
    envs = TrainingEnvs(task, settings.checked_hyperparameters().n_envs, settings.seed)
    model, scales = model_on(settings, envs), envs.scales
    for module in model.policy.modules():
        if isinstance(module, Standardise):
            module.mean.copy_(torch.from_numpy(scales.observation_mean))
            module.scale.copy_(torch.from_numpy(scales.observation_spread))
    return model


def model_on(settings: RunSettings, envs: VecEnv) -> BaseAlgorithm:
    hyperparameters = settings.checked_hyperparameters()
    kind: Any = {"ppo": PPO, "dqn": DQN}[settings.algo]
    # SB3 reads the schedule after a rollout, so one that ended with the run would give the last
    # update a rate of 0.
    rollout = hyperparameters.n_envs * getattr(
        hyperparameters, "n_steps", getattr(hyperparameters, "train_freq", 1)
    )
    span = 1 + rollout / settings.steps
    return kind(
        "MlpPolicy",
        envs,
        learning_rate=LinearSchedule(hyperparameters.learning_rate * span, 0.0, end_fraction=span),
        policy_kwargs=policy_keywords(hyperparameters),
        seed=settings.seed,
        device="cpu",  # these networks are too small to gain from a GPU
        **hyperparameters.model_dump(exclude=_NOT_FOR_SB3),
    )
