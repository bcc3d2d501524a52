"""The hyperparameters of Stable-Baselines3's algorithms.

The tuned ones have defaults and limits here. Any other is checked against the class's signature.
"""

import importlib
import inspect
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from bdris_gym import InputError
from bdris_gym.settings import Number, Whole

from . import LIBRARY_CLASSES
from .learner import Hyperparameters, is_plain

MAX_STORED_STEPS = 10**7

Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1, le=MAX_STORED_STEPS)]


class NetworkSettings(Hyperparameters):
    """The keys that are ours, and not the algorithm's."""

    net_arch: tuple[Annotated[Whole, Field(ge=1, le=4096)], ...] = (64, 64)


class TunedSettings(NetworkSettings):
    learning_rate: Number = Field(default=2e-3, gt=0, le=1)  # falls linearly to zero
    gamma: Share = 0.0  # each env's record says how far its actions reach
    batch_size: Whole = Field(default=1024, ge=2, le=10**6)


class PPOSettings(TunedSettings):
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


class ReplaySettings(TunedSettings):
    buffer_size: Count = 300_000
    learning_starts: Whole = Field(default=2000, ge=0)
    train_freq: Count = 2
    gradient_steps: Whole = Field(default=1, ge=-1, le=MAX_STORED_STEPS)


class DQNSettings(ReplaySettings):
    target_update_interval: Count = 10_000
    exploration_fraction: Number = Field(default=0.5, gt=0, le=1)
    exploration_final_eps: Share = 0.3


class TD3Settings(ReplaySettings):
    action_noise: Number = Field(default=0.3, ge=0)  # the deviation of Gaussian exploration


TUNED: dict[str, type[Hyperparameters]] = {
    "ppo": PPOSettings,
    "dqn": DQNSettings,
    "sac": ReplaySettings,
    "td3": TD3Settings,
}


def family(algo: Any) -> str:
    """The tuned algorithm whose defaults suit another best."""
    if algo in TUNED:
        return algo
    marks = {"exploration_fraction": "dqn", "target_entropy": "sac", "buffer_size": "td3"}
    return next((name for key, name in marks.items() if key in own_keys(algo)), "ppo")


def algorithm_class(algo: Any) -> Any:
    if isinstance(algo, type):
        return algo
    library, name = LIBRARY_CLASSES[algo]
    try:
        return getattr(importlib.import_module(library), name)
    except ModuleNotFoundError:
        raise InputError(f"{name} needs another package: pip install {library}") from None


def parameters(kind: type) -> dict[str, inspect.Parameter]:
    """A class's keywords, with those that it passes on to its bases."""
    found: dict[str, inspect.Parameter] = {}
    for base in kind.__mro__[:-1]:
        own = list(inspect.signature(base.__init__).parameters.values())[1:]  # type: ignore[misc]
        named = [p for p in own if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        found = {p.name: p for p in named} | found
        if not any(p.kind == p.VAR_KEYWORD for p in own):
            break
    return found


def own_keys(algo: Any) -> dict[str, inspect.Parameter]:
    """The algorithm's own hyperparameters."""
    taken = ("env", "seed", "tensorboard_log", "_init_setup_model")
    return {key: p for key, p in parameters(algorithm_class(algo)).items() if key not in taken}


def typed(value: Any) -> Any:
    """Text as the number, flag or None that it spells. A class of torch.nn goes by its name."""
    if isinstance(value, dict):
        return {key: typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [typed(item) for item in value]
    if isinstance(value, type) and value.__module__ == "torch.nn.modules.activation":
        return value.__name__
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str):
        words = {"true": True, "false": False, "none": None, "null": None}
        if value.strip().lower() in words:
            return words[value.strip().lower()]
        for kind in (int, float):
            try:
                return kind(value) if np.isfinite(float(value)) else value
            except ValueError:
                pass
    return value


def checked(algo: Any, key: str, value: Any) -> Any:
    annotation = own_keys(algo)[key].annotation
    if not is_plain(value) or annotation is inspect.Parameter.empty or isinstance(annotation, str):
        return value
    config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    try:
        valid = TypeAdapter(annotation, config=config).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{key} cannot be {value!r}. {error.errors()[0]['msg']}.") from None
    return valid if isinstance(valid, int | float) else value
