"""The learners, by the names that `--algo` takes. They need torch, so each loads on first use."""

import pkgutil
from typing import Any

from bdris_gym import InputError
from bdris_gym.errors import unknown

from ..envs import ENVS, record_of
from .learner import Learner

_SB3 = f"{__name__}.sb3:Sb3Learner"
LEARNERS = dict.fromkeys(("ppo", "dqn", "sac", "td3"), _SB3)
LEARNERS["gradient"] = f"{__name__}.gradient:GradientLearner"

# All that a name in a run folder can import. Any other class must be handed over again.
_LIBRARIES = {
    "stable_baselines3": ("PPO", "DQN", "SAC", "TD3", "A2C", "DDPG"),
    "sb3_contrib": ("ARS", "CrossQ", "MaskablePPO", "QRDQN", "RecurrentPPO", "TQC", "TRPO"),
}
LIBRARY_CLASSES = {
    name.lower() if name.lower() in LEARNERS else f"{library}.{name}": (library, name)
    for library, names in _LIBRARIES.items()
    for name in names
}
OWN = "own."  # begins the name of a user's class


def algorithm_name(algo: Any) -> str:
    """What a run folder calls an algorithm, given its name or its class."""
    if algo is None:
        raise InputError(f"No algorithm is chosen. Give --algo, one of {', '.join(LEARNERS)}.")
    if isinstance(algo, type) and hasattr(algo, "policy_aliases"):
        known = {place: name for name, place in LIBRARY_CLASSES.items()}
        place = (algo.__module__.partition(".")[0], algo.__name__)
        return known.get(place, OWN + algo.__name__)
    name = str(algo).strip()
    if name not in LIBRARY_CLASSES and (name := name.lower()) not in LEARNERS:
        raise unknown("algo", algo, LEARNERS)
    return name


def learner_of(algo: Any, env: str | None = None) -> Learner:
    """An env may name its own. Any algorithm that is not listed is of Stable-Baselines3's kind."""
    own = record_of(env).learners.get(algo) if env else None
    return pkgutil.resolve_name(f"{__name__}.{own}" if own else LEARNERS.get(algo, _SB3))(algo)


def keys_of(algo: str) -> set[str]:
    """The hyperparameters that an algorithm has defaults for, in any env."""
    return {key for env in ENVS for key in learner_of(algo, env.id).limits.model_fields}
