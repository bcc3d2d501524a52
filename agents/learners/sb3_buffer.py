"""Saves and restores a replay buffer, with whatever a user's subclass keeps beside the steps."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv

from bdris_gym import InputWarning
from bdris_gym.errors import name_of

from .learner import Keys, Saved, tensors_under

_ROWS = ("observations", "actions", "rewards", "dones", "timeouts", "next_observations")
_USUAL = {*_ROWS, "pos", "full", "buffer_size", "obs_shape", "action_dim", "n_envs"}
_USUAL |= {"optimize_memory_usage", "handle_timeout_termination"}
# No state of the buffer's own: what it is made with, or what it only refers to.
_FIXED = (np.dtype, torch.dtype, torch.device, gym.Space, VecEnv)

# How each kind of value is made again from its stored array.
_FROM_ARRAY = {
    "array": lambda array: array,
    "tensor": torch.from_numpy,
    "scalar": lambda array: array[()],
    "python": np.ndarray.tolist,
    "tuple": lambda array: tuple(array.tolist()),
}


def saved_buffer(buffer: Any, networks: Collection[Any]) -> Saved:
    """`networks` are the layers that the algorithm saves itself."""
    names = _ROWS[:-1] if buffer.optimize_memory_usage else _ROWS
    arrays = {"replay": {name: getattr(buffer, name)[: buffer.size()] for name in names}}
    own: Keys = {}  # each attribute's kind, or a generator's state, or None if it is not saved
    for path, owner, name in _attributes(buffer, networks):
        own[path] = _kind(value := getattr(owner, name))
        if own[path]:
            arrays.setdefault("replay_own", {})[path] = value
        elif isinstance(value, np.random.Generator) and "PCG" in repr(value):  # JSON holds these
            own[path] = value.bit_generator.state
        elif isinstance(value, str | None):  # only compared, as it may name a temporary file
            own[path] = [value]
    notes = {"pos": buffer.pos, "full": buffer.full}
    return arrays, {"replay": notes | ({"own": own} if own else {})}


def restore_buffer(buffer: Any, saved: Saved, networks: Collection[Any]) -> None:
    arrays, notes = saved[0], saved[1]["replay"]
    buffer.pos, buffer.full = notes["pos"], notes["full"]
    for name, rows in tensors_under(arrays, "replay/").items():
        getattr(buffer, name)[: buffer.size()] = rows.numpy()
    # Earlier releases saved none of these. Single numbers are most likely its settings.
    own = notes.get("own") or {
        path: None
        for path, owner, name in _attributes(buffer, networks)
        if (value := getattr(owner, name)) is not None and not np.isscalar(value)
    }
    if lost := [path for path, kind in own.items() if not _restore(buffer, path, kind, arrays)]:
        warnings.warn(
            f"The checkpoint does not hold {', '.join(lost)} of the replay buffer "
            f"{name_of(buffer)}, so the run goes on with them as in a new buffer. Keep such state "
            "in numbers, arrays or tensors, and in objects that __init__ makes.",
            InputWarning,
            stacklevel=1,
        )


def _restore(buffer: Any, path: str, kind: Any, arrays: Mapping[str, np.ndarray]) -> bool:
    *parents, name = path.split(".")
    owner = buffer
    for parent in parents:
        owner = getattr(owner, parent, None)
    before = getattr(owner, name, None)
    if isinstance(kind, dict) and isinstance(before, np.random.Generator):
        before.bit_generator.state = kind
        return True
    if isinstance(kind, list):
        return isinstance(before, str | None) and [before] == kind
    if owner is None or not isinstance(kind, str):
        return False
    value = _FROM_ARRAY[kind](arrays[f"replay_own/{path}"])
    if kind in ("array", "tensor") and getattr(before, "shape", None) == value.shape:
        before[...] = value  # type: ignore[index]  # in place, since another may be a view of it
    else:
        object.__setattr__(owner, name, value)  # a frozen dataclass takes it too
    return True


def _attributes(
    owner: Any, networks: Collection[Any], within: tuple[Any, ...] = ()
) -> Iterator[tuple[str, Any, str]]:
    """The path, owner and name of each that a subclass adds, also inside such as a sum tree."""
    within = (*within, owner)
    for name, value in vars(owner).items():
        usual = len(within) == 1 and name in _USUAL
        foreign = hasattr(value, "policy_aliases")  # the algorithm
        if usual or foreign or isinstance(value, _FIXED) or any(value is each for each in within):
            continue
        # Any other, such as a random.Random, keeps a state that its attributes do not show.
        plain = type(value).__new__ in (object.__new__, SimpleNamespace.__new__)
        if isinstance(value, torch.nn.Module):
            if value not in networks and value.state_dict():
                yield name, owner, name
        elif plain and hasattr(value, "__dict__"):
            inside = _attributes(value, networks, within)
            yield from ((f"{name}.{path}", *rest) for path, *rest in inside)
        elif not callable(value):
            yield name, owner, name


def _kind(value: Any) -> str | None:
    if isinstance(value, np.ma.MaskedArray):  # its mask would not be stored
        return None
    if isinstance(value, np.ndarray | np.generic):
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return kind if value.dtype.kind in "biufc" else None
    if torch.is_tensor(value):
        return "tensor"
    items = value if type(value) in (list, tuple) else [value]
    numbers = all(isinstance(each, int | float | np.number) for each in items)
    if numbers and np.asarray(items).dtype != object:  # as a huge integer makes it
        return "tuple" if type(value) is tuple else "python"
    return None
