"""Calls policies that were written for other tools, as Stable-Baselines3's `predict` is called."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError


def predictions(agent: Any, observations: np.ndarray, state: Any, first: bool) -> tuple[Any, Any]:
    """The actions and the next state, from a `predict` with any of SB3's keywords, or none."""
    starts = np.full(len(observations), first)
    offered = {"state": state, "episode_start": starts, "deterministic": True}
    taken = _keywords(getattr(agent.predict, "__func__", agent.predict))
    result = agent.predict(observations, **{k: offered[k] for k in offered if k in taken})
    # A list of two is two actions, unless it comes from a `predict` that keeps a state.
    if isinstance(result, tuple | list if "state" in taken else tuple) and len(result) == 2:
        return plain(result[0]), result[1]
    return plain(result), None


@functools.lru_cache(maxsize=64)
def _keywords(predict: Callable[..., Any]) -> set[str]:
    everything = {"state", "episode_start", "deterministic"}
    try:
        parameters = inspect.signature(predict).parameters
    except ValueError:  # compiled code may have no signature
        return everything
    # A pipeline of scikit-learn, whose input is called X, hands any keywords to its last step.
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return everything if takes_any and "X" not in parameters else everything & parameters.keys()


def plain(values: Any) -> Any:
    """A torch tensor as an array, also if it has a gradient."""
    return values.numpy(force=True) if hasattr(values, "detach") else values


def as_choices(actions: Any) -> Any:
    """A classifier or a tensor may give 1.0 for the action 1. The env refuses a fraction."""
    with contextlib.suppress(ValueError):  # actions of unlike shapes, which the env refuses too
        values = np.asarray(actions)
        if values.dtype.kind == "f" and np.isin(values, range(100)).all():
            return values.astype(int)
    return actions


def is_network(agent: Any) -> bool:
    """Whether it is a `torch.nn.Module` with no `predict`."""
    torch = sys.modules.get("torch")
    return (
        torch is not None and isinstance(agent, torch.nn.Module) and not hasattr(agent, "predict")
    )


class Network:
    """A module from a batch of observations to actions, or to a score for each discrete action."""

    def __init__(self, name: str, module: Any, actions: spaces.Space[Any]) -> None:
        self._name, self._module = name, module
        self._choices = int(actions.n) if isinstance(actions, spaces.Discrete) else 0

    def predict(self, observations: np.ndarray) -> np.ndarray:
        outputs = self._forward(observations)
        if not self._choices or outputs.ndim == 1 or outputs.shape[1] == 1:
            return outputs.reshape(len(observations)) if self._choices else outputs
        if outputs.shape[1:] not in ((2,), (self._choices,)) or np.isnan(outputs).any():
            raise InputError(
                f"{self._name} gives {outputs.shape[1:]} outputs, or NaN, but the env has "
                f"{self._choices} actions. Give one score for each action, or the action itself."
            )
        return outputs.argmax(axis=1)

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
        return np.asarray(plain(outputs.float() if outputs.is_floating_point() else outputs))
