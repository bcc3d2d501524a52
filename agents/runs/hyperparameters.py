"""Each algorithm's hyperparameters, with defaults tuned for each env on validation seeds.

The tuned ones have limits here. Any other is checked against the algorithm's own signature.
"""

import importlib
import inspect
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from bdris_gym import InputError, Scenario
from bdris_gym.envs import MAX_ENVS
from bdris_gym.errors import unknown
from bdris_gym.settings import Number, Settings, Whole

from ..task import BEAM, SWITCH, TRACK

MAX_STORED_STEPS = 10**7

Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1, le=MAX_STORED_STEPS)]


class Hyperparameters(Settings):
    """Names shared with Stable-Baselines3 mean what they mean there."""

    n_envs: Whole = Field(default=64, ge=1, le=MAX_ENVS)
    learning_rate: Number = Field(default=2e-3, gt=0, le=1)  # falls linearly to zero
    gamma: Share = 0.0  # in BDRIS-Switch-v0 without a switch_cost, actions have no future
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


class ReplaySettings(Hyperparameters):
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


ALGORITHMS: dict[str, type[Hyperparameters]] = {
    "ppo": PPOSettings,
    "dqn": DQNSettings,
    "sac": ReplaySettings,
    "td3": TD3Settings,
}
TUNED_KEYS = tuple(dict.fromkeys(key for kind in ALGORITHMS.values() for key in kind.model_fields))
TRAINER_KEYS = ("n_envs", "net_arch", "validate_every", "validation_episodes")

# All that a name in a run folder can import. Any other class must be handed over again.
_LIBRARIES = {
    "stable_baselines3": ("PPO", "DQN", "SAC", "TD3", "A2C", "DDPG"),
    "sb3_contrib": ("ARS", "CrossQ", "MaskablePPO", "QRDQN", "RecurrentPPO", "TQC", "TRPO"),
}
LIBRARY_CLASSES = {
    name.lower() if name.lower() in ALGORITHMS else f"{library}.{name}": (library, name)
    for library, names in _LIBRARIES.items()
    for name in names
}

# A probe pays off within a few blocks, so a short horizon learns best.
_TRACK = {"n_envs": 256, "gamma": 0.7, "validate_every": 400_000, "validation_episodes": 400}
_TRACK_PPO = {"n_steps": 100, "batch_size": 3200, "gae_lambda": 0.95, "ent_coef": 0.01}
_TRACK_DQN = {"train_freq": 1, "exploration_final_eps": 0.05, "target_update_interval": 50_000}
# A switch pays off over the blockage that it begins.
_SWITCHING = {"gamma": 0.8}
_CONTINUOUS = {"batch_size": 512, "train_freq": 1}
_BEAM = {"n_envs": 256, "validate_every": 400_000, "validation_episodes": 40}
# A linear policy learns as well as a deep one, and sooner. Most of its weights should be zero.
_BEAM_PPO = {
    **{"net_arch": [], "n_steps": 16, "batch_size": 2048, "n_epochs": 3},
    "clip_range": 0.3,
    "policy_kwargs": {"log_std_init": -1.5, "optimizer_kwargs": {"weight_decay": 1e-3}},
}
_BEAM_REPLAY = _CONTINUOUS | {
    "learning_rate": 1e-3,
    "buffer_size": 200_000,
    "learning_starts": 20_000,
}
# The critic has the hard task, so it gets the whole network, and new data for each update.
_BEAM_SAC = {
    "ent_coef": 0.002,
    "policy_kwargs": {"n_critics": 1, "net_arch": {"pi": [], "qf": [256, 256]}},
}

# The number of steps, and the settings that differ from the classes' own.
_DEFAULTS: dict[tuple[str, str], tuple[int, dict[str, Any]]] = {
    (SWITCH, "ppo"): (1_000_000, {}),
    (SWITCH, "dqn"): (1_000_000, {}),
    (SWITCH, "sac"): (300_000, _CONTINUOUS),
    (SWITCH, "td3"): (300_000, _CONTINUOUS),
    (TRACK, "ppo"): (6_000_000, _TRACK | _TRACK_PPO),
    (TRACK, "dqn"): (6_000_000, _TRACK | _TRACK_DQN),
    (TRACK, "sac"): (6_000_000, _TRACK | _CONTINUOUS),
    (TRACK, "td3"): (6_000_000, _TRACK | _CONTINUOUS),
    (BEAM, "ppo"): (3_000_000, _BEAM | _BEAM_PPO),
    (BEAM, "dqn"): (3_000_000, _BEAM),  # under a wrapper with discrete actions
    (BEAM, "sac"): (2_000_000, _BEAM | _BEAM_REPLAY | _BEAM_SAC),
    (BEAM, "td3"): (2_000_000, _BEAM | _BEAM_REPLAY),
}


def algorithm_name(algo: Any) -> str:
    """What a run folder calls an algorithm, given its name or its class."""
    if algo is None:
        raise InputError(f"No algorithm is chosen. Give --algo, one of {', '.join(ALGORITHMS)}.")
    if isinstance(algo, type) and hasattr(algo, "policy_aliases"):
        known = {place: name for name, place in LIBRARY_CLASSES.items()}
        place = (algo.__module__.partition(".")[0], algo.__name__)
        return known.get(place, f"own.{algo.__name__}")
    name = str(algo).strip()
    if name not in LIBRARY_CLASSES and (name := name.lower()) not in ALGORITHMS:
        raise unknown("algo", algo, ALGORITHMS)
    return name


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
    """The algorithm's own hyperparameters. Finding them imports torch."""
    taken = ("env", "seed", "tensorboard_log", "_init_setup_model")
    return {key: p for key, p in parameters(algorithm_class(algo)).items() if key not in taken}


def resolve_hyperparameters(
    env: str, algo: Any, given: dict[str, Any], scenario: Scenario
) -> tuple[int, dict[str, Any], dict[str, Any]]:
    """The default steps, every hyperparameter that JSON can hold, and those that are objects."""
    limits, (steps, defaults) = ALGORITHMS[family(algo)], _DEFAULTS[env, family(algo)]
    if env == SWITCH and scenario.switch_cost:
        defaults = defaults | _SWITCHING
    if (env, family(algo)) == (BEAM, "ppo"):
        defaults = defaults | {"learning_rate": _beam_learning_rate(scenario)}
    tuned = set(limits.model_fields)
    if algo not in ALGORITHMS:
        tuned &= {*own_keys(algo), *TRAINER_KEYS}
    # Defaults beyond the tuned keys suit only the algorithm that they were found for.
    extras = {key: value for key, value in defaults.items() if key not in limits.model_fields}
    defaults = {key: value for key, value in defaults.items() if key not in extras}
    if algo in ALGORITHMS and extras:
        network = {key: value for key, value in extras["policy_kwargs"].items() if key not in given}
        if isinstance(own := given.get("policy_kwargs", {}), dict):
            given = given | {"policy_kwargs": network | own}
        given = extras | given
    values = {key: value if key in tuned else _typed(value) for key, value in given.items()}
    objects = {key: value for key, value in values.items() if not _is_plain(value)}
    plain = {key: value for key, value in values.items() if key not in objects}
    checked = limits(**defaults | {key: plain[key] for key in tuned & set(plain)})
    resolved = checked.model_dump(mode="json", include=tuned - set(objects))
    return (
        steps,
        resolved | {k: _check(algo, k, plain[k]) for k in plain if k not in tuned},
        objects,
    )


def _beam_learning_rate(scenario: Scenario) -> float:
    """Lower for sizes beyond those of `multi_user`, or PPO's probability ratios overflow.

    One of Adam's steps moves the action by the rate, times the inputs, times √outputs.
    """
    inputs = scenario.num_elements * (scenario.num_antennas + scenario.num_users)
    reach = inputs * (scenario.num_elements * scenario.group_size) ** 0.5
    return float(f"{1.5e-3 * min(1024 / reach, 1):.2g}")


def family(algo: Any) -> str:
    """The tuned algorithm whose defaults suit another best."""
    if algo in ALGORITHMS:
        return algo
    marks = {"exploration_fraction": "dqn", "target_entropy": "sac", "buffer_size": "td3"}
    return next((name for key, name in marks.items() if key in own_keys(algo)), "ppo")


def _typed(value: Any) -> Any:
    """Text as the number, flag or None that it spells. A class of torch.nn goes by its name."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_typed(item) for item in value]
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


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | np.generic | np.ndarray | None)


def _check(algo: Any, key: str, value: Any) -> Any:
    annotation = own_keys(algo)[key].annotation
    if annotation is inspect.Parameter.empty or isinstance(annotation, str):
        return value
    config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    try:
        typed = TypeAdapter(annotation, config=config).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{key} cannot be {value!r}. {error.errors()[0]['msg']}.") from None
    return typed if isinstance(typed, int | float) else value
