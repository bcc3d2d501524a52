"""Makes a `Rule`, or a function of one observation, of a policy written for other tools."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError

from ..play.episodes import TUNING
from ..play.loop import Agent
from ..play.rule import Rule, State

_KEYWORDS = {"state", "episode_start", "deterministic"}  # of Stable-Baselines3's `predict`


def as_agent(name: str, policy: Any, envs: Any) -> Agent:
    """`envs` is a vector env of the kind that the policy is to play."""
    actions = envs.single_action_space
    if is_ours(policy):
        return policy
    if hasattr(policy, "predict"):
        return Predicting(policy, actions)
    if _is_module(policy) and not _takes_arrays(policy, envs):
        return _Network(name, policy, actions)
    return lambda observation: _played(policy(observation), actions)


def is_ours(policy: Any) -> bool:
    """Whether it is a rule of this package, with none of a user's code laid over it."""
    package = type(policy).__module__.partition(".")[0]
    return (
        isinstance(policy, Rule)
        and __name__.startswith(package + ".")
        and ("predict" not in vars(policy))
    )


def takes(function: Any, count: int) -> bool:
    """Whether it can be called with so many arguments, as far as its signature tells."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a built-in function may have no signature
        pass
    return True


def vec_normalize_of(policy: Any) -> Any:
    """The `VecNormalize` that a Stable-Baselines3 model trains under, if any."""
    return getattr(policy, "get_vec_normalize_env", lambda: None)()


class Predicting(Rule):
    """An object whose `predict` takes a batch, and any of Stable-Baselines3's keywords or none."""

    def __init__(self, policy: Any, actions: spaces.Space[Any] | None = None) -> None:
        self._policy, self._actions, self._taken = policy, actions, _keywords(policy.predict)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        return None, True

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        if normaliser := vec_normalize_of(self._policy):
            observations = normaliser.normalize_obs(observations)
        starts = np.full(len(observations), state[1])
        offered = {"state": state[0], "episode_start": starts, "deterministic": True}
        result = self._policy.predict(observations, **{key: offered[key] for key in self._taken})
        # A list of two is two actions, unless it comes from a `predict` that keeps a state.
        is_pair = isinstance(result, tuple | list if "state" in self._taken else tuple)
        actions, kept = result if is_pair and len(result) == 2 else (result, None)
        return _played(actions, self._actions), (kept, False)


def _keywords(predict: Callable[..., Any]) -> set[str]:
    try:
        parameters = inspect.signature(predict).parameters
    except ValueError:  # compiled code may have no signature
        return _KEYWORDS
    # A pipeline of scikit-learn, whose input is called X, hands any keywords to its last step.
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return _KEYWORDS if takes_any and "X" not in parameters else _KEYWORDS & parameters.keys()


def _played(actions: Any, space: spaces.Space[Any] | None) -> Any:
    """A tensor as an array. A classifier may give 1.0 for the action 1, which the env refuses."""
    if type(actions) is int:
        return actions
    actions = actions.numpy(force=True) if hasattr(actions, "detach") else actions
    if isinstance(space, spaces.Discrete):
        with contextlib.suppress(ValueError):  # actions of unlike shapes, which the env refuses too
            values = np.asarray(actions)
            if values.dtype.kind == "f" and np.isin(values, range(100)).all():
                return values.astype(int)
    return actions


def _is_module(policy: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module)


def _takes_arrays(module: Any, envs: Any) -> bool:
    """A module whose `forward` takes one NumPy observation is played as the function that it is."""
    with contextlib.suppress(Exception):  # torch's layers raise several kinds for an array
        action = _played(module(envs.reset(seed=TUNING)[0][0]), None)
        return bool(np.shape(action) == envs.single_action_space.shape)
    return False


class _Network(Rule):
    """A module from a batch of observations to actions, or to a score for each discrete action."""

    def __init__(self, name: str, module: Any, actions: spaces.Space[Any]) -> None:
        self._name, self._module, self._actions = name, module, actions

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        outputs = self._forward(observations)
        if not isinstance(self._actions, spaces.Discrete):
            return outputs, None
        if outputs.ndim == 1 or outputs.shape[1] == 1:
            return _played(outputs.reshape(len(observations)), self._actions), None
        if outputs.shape[1:] not in ((2,), (self._actions.n,)) or np.isnan(outputs).any():
            raise InputError(
                f"{self._name} gives {outputs.shape[1:]} outputs, or NaN, but the env has "
                f"{self._actions.n} actions. Give one score for each action, or the action itself."
            )
        return outputs.argmax(axis=1), None

    def _forward(self, observations: np.ndarray) -> np.ndarray:
        """Without dropout, and in the precision and on the device of its weights."""
        import torch  # slow to import

        modes = [(layer, layer.training) for layer in self._module.modules()]
        like = next(self._module.parameters(), torch.zeros(()))
        seen = torch.tensor(observations, dtype=like.dtype.to_real(), device=like.device)
        try:
            with torch.no_grad():
                outputs = self._module.eval()(seen)
        except RuntimeError as error:
            raise InputError(
                f"{self._name} fails on observations of {observations.shape[1]} values ({error}). "
                "Evaluate it with the env and the sizes that it was made for."
            ) from error
        finally:
            for layer, training in modes:
                layer.training = training
        if not torch.is_tensor(outputs):
            raise InputError(
                f"{self._name} returns a {type(outputs).__name__}, not one tensor. Give a function "
                "that picks the action from it: lambda o: net(torch.as_tensor(o))[0].argmax()."
            )
        return (outputs.float() if outputs.is_floating_point() else outputs).numpy(force=True)
