"""Builds a run's model, and loads a trained one without running pickled code."""

import os
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from bdris_gym import InputError
from bdris_gym.envs import log_box
from bdris_gym.errors import unknown

from ..task import RECORDING_KEYS, Origin, known_env
from .folder import RunFolder
from .formats import damaged, load_tensors
from .hyperparameters import TRAINER_KEYS, algorithm_class, parameters
from .settings import RunSettings

SHIPPED = Path(__file__).parents[1] / "shipped"
RUN_PARTS = ("algo", "world", "wrappers")
_SHAPING_KEYS = ("algo", "policy", "policy_kwargs")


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


def load_agent(run_folder: str | os.PathLike[str], **own: Any) -> BasePolicy:
    """The run's best policy on its validation seeds, with Stable-Baselines3's `predict`.

    Nothing is unpickled. If the run's `algo`, `policy` or `policy_kwargs` held classes of your
    own, give them again under those names.
    """
    folder = RunFolder(Path(run_folder))
    settings = folder.settings().model_copy(update={"objects": own})
    weights, notes = load_tensors(folder.best_weights)
    # The other parts, such as a schedule or a world, play no role once the network is trained.
    shaping = {key: name for key, name in settings.own.items() if key in _SHAPING_KEYS}
    try:
        blank = blank_model(settings.model_copy(update={"own": shaping}), *_spaces(notes))
        policy: Any = blank.policy
        policy.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    except (KeyError, RuntimeError):
        raise damaged(folder.best_weights, f"it does not fit {folder.manifest.name}") from None
    policy.set_training_mode(False)
    policy.origin = Origin(
        {k: (settings.scenario[k], d) for k, d in folder.digests().items() if k in RECORDING_KEYS},
        None if notes.get("rewards_only", True) else settings.own["wrappers"],
    )
    return policy


def pretrained(env_id: str) -> BasePolicy:
    """The trained policy that ships for an env, with Stable-Baselines3's `predict`.

    That of BDRIS-Track-v0 was trained on a mix of regions and noise levels, and the others on
    their env's default scenario. `experiment.yaml`, beside each in the package, remakes it.
    """
    return load_agent(SHIPPED / known_env(env_id).split("-")[1].lower())


def make_model(settings: RunSettings, envs: VecEnv, seed: int | None) -> Any:
    """The run's algorithm, with its hyperparameters, on `envs`."""
    kind = algorithm_class(settings.object("algo") or settings.algo)
    keys = {k: value for k, value in settings.hyperparameters.items() if k not in TRAINER_KEYS}
    keys |= {key: settings.object(key) for key in settings.own if key not in RUN_PARTS}
    aliases = kind.policy_aliases
    policy = keys.pop("policy", "MlpPolicy" if "MlpPolicy" in aliases else next(iter(aliases)))

    network = {"net_arch": list(settings.hyperparameters["net_arch"])}
    network |= {"features_extractor_class": Standardise}  # type: ignore[dict-item]
    taken = parameters(aliases.get(policy, policy)) if policy in aliases else network
    keys["policy_kwargs"] = {key: value for key, value in network.items() if key in taken} | (
        keys.get("policy_kwargs") or {}
    )
    if isinstance(activation := keys["policy_kwargs"].get("activation_fn"), str):
        if activation not in torch.nn.modules.activation.__all__:
            raise unknown("activation_fn", activation, torch.nn.modules.activation.__all__)
        keys["policy_kwargs"]["activation_fn"] = getattr(torch.nn, activation)
    if isinstance(noise := keys.get("action_noise"), float):
        ones = np.ones(envs.action_space.shape or ())
        keys["action_noise"] = NormalActionNoise(0 * ones, noise * ones)
    if isinstance(rate := keys.get("learning_rate"), float):
        # SB3 reads the schedule after a rollout, so one that ended with the run would give the
        # last update a rate of 0.
        span = 1 + envs.num_envs * keys.get("train_freq", keys.get("n_steps", 1)) / settings.steps
        keys["learning_rate"] = LinearSchedule(rate * span, 0.0, end_fraction=span)
    try:
        # The default networks are too small to gain from a GPU.
        return kind(policy, envs, **{"device": "cpu", "seed": seed} | keys)
    except (AssertionError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{kind.__name__} does not take these settings ({error}). Check its hyperparameters, "
            "and that action_mode gives the kind of actions that it needs."
        ) from error


def blank_model(settings: RunSettings, seen: spaces.Space[Any], actions: spaces.Space[Any]) -> Any:
    """An untrained model with no env behind it. The caller's random state is left alone."""
    stand_in: Any = gym.Env()
    stand_in.observation_space, stand_in.action_space = seen, actions
    small = {"buffer_size": 1} if "buffer_size" in settings.hyperparameters else {}
    settings = settings.model_copy(update={"hyperparameters": settings.hyperparameters | small})
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about batches that it will never see
        return make_model(settings, DummyVecEnv([lambda: stand_in]), None)


def describe_spaces(envs: Any) -> dict[str, Any]:
    """What `load_agent` needs to know of the envs that a policy was trained on."""
    seen, actions = envs.single_observation_space, envs.single_action_space
    notes = {"observations": seen.shape[0], "actions": int(getattr(actions, "n", 0))}
    notes["observation_range"] = [seen.low.tolist(), seen.high.tolist()]
    if isinstance(actions, spaces.Box):
        notes["action_range"] = [actions.low.tolist(), actions.high.tolist()]
    return notes | {"rewards_only": getattr(envs, "rewards_only", True)}


def _spaces(notes: dict[str, Any]) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Format 1 has no ranges, since those of its envs were fixed."""

    def box(key: str, otherwise: spaces.Box) -> spaces.Box:
        return spaces.Box(*np.array(notes[key], np.float32)) if key in notes else otherwise

    seen, count = box("observation_range", log_box(notes["observations"])), notes["actions"]
    return seen, spaces.Discrete(count) if count else box("action_range", spaces.Box(-1, 1, (1,)))
