"""The settings of PPO and DQN, with defaults tuned for each env on validation seeds."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from bdris_gym import InputError
from bdris_gym.envs import MAX_ENVS
from bdris_gym.settings import Number, Settings, Whole

from ..task import SWITCH, TRACK

MAX_STORED_STEPS = 10**7

Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1, le=MAX_STORED_STEPS)]


class Hyperparameters(Settings):
    """Names shared with Stable-Baselines3 mean what they mean there."""

    n_envs: Whole = Field(default=64, ge=1, le=MAX_ENVS)
    learning_rate: Number = Field(default=2e-3, gt=0, le=1)  # falls linearly to zero
    gamma: Share = 0.0  # in BDRIS-Switch-v0 no action changes the future
    batch_size: Whole = Field(default=1024, ge=2, le=10**6)
    net_arch: tuple[Annotated[Whole, Field(ge=1, le=4096)], ...] = (64, 64)
    validate_every: Whole = Field(default=50_000, ge=1)  # steps; a checkpoint follows each
    validation_episodes: Whole = Field(default=200, ge=1, le=10_000)


class PPOSettings(Hyperparameters):
    n_steps: Whole = Field(default=128, ge=2, le=100_000)
    n_epochs: Count = 4
    gae_lambda: Share = 0.8
    clip_range: Number = Field(default=0.2, gt=0)
    ent_coef: Number = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _check_rollout(self) -> Self:
        if self.n_envs * self.n_steps > MAX_STORED_STEPS:
            raise InputError(
                f"n_envs × n_steps is over the limit of {MAX_STORED_STEPS:,}. Lower one of them."
            )
        return self


class DQNSettings(Hyperparameters):
    buffer_size: Count = 300_000
    learning_starts: Whole = Field(default=2000, ge=0)
    train_freq: Count = 2
    gradient_steps: Count = 1
    target_update_interval: Count = 10_000
    exploration_fraction: Number = Field(default=0.5, gt=0, le=1)
    exploration_final_eps: Share = 0.3


ALGORITHMS: dict[str, type[Hyperparameters]] = {"ppo": PPOSettings, "dqn": DQNSettings}

# A probe pays off within a few blocks, so a short horizon learns best.
_TRACK = {"n_envs": 256, "gamma": 0.7, "validate_every": 400_000, "validation_episodes": 400}
_TRACK_PPO = {"n_steps": 100, "batch_size": 3200, "gae_lambda": 0.95, "ent_coef": 0.01}
_TRACK_DQN = {"train_freq": 1, "exploration_final_eps": 0.05, "target_update_interval": 50_000}

# The number of steps, and the settings that differ from the classes' own.
DEFAULTS: dict[tuple[str, str], tuple[int, dict[str, Any]]] = {
    (SWITCH, "ppo"): (1_000_000, {}),
    (SWITCH, "dqn"): (1_000_000, {}),
    (TRACK, "ppo"): (6_000_000, _TRACK | _TRACK_PPO),
    (TRACK, "dqn"): (6_000_000, _TRACK | _TRACK_DQN),
}
