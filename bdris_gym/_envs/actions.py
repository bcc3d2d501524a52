"""Checks actions against their space."""

import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces

from .._errors import InputError

_INTEGERS = (int, np.int64)


def check_action(space: spaces.Space[Any], action: Any) -> Any:
    """One env's action as a Python number. NumPy integers and one-element arrays are welcome."""
    # The usual case skips NumPy, whose scalars are slow to compare.
    if type(space) is spaces.Discrete and type(action) in _INTEGERS:
        number = int(action)
        if 0 <= number < int(space.n):
            return number
    return check_actions(space, action, 1).item()


def check_actions(space: spaces.Space[Any], actions: Any, count: int) -> np.ndarray:
    """(count,) actions of the Discrete or one-dimensional Box `space`."""
    if isinstance(space, spaces.Discrete):
        kinds, low, high, wanted = "iub", 0, int(space.n) - 1, "a whole number"
    else:
        kinds, low, high, wanted = "iuf", -1, 1, "a number"
    try:
        array = np.asarray(actions).reshape(count)
    except (ValueError, TypeError):
        pass
    else:
        # Written so that NaN fails.
        if array.dtype.kind in kinds and array.min() >= low and array.max() <= high:
            return array.astype(np.int64 if "b" in kinds else np.float64)
    each = "" if count == 1 else f" for each of the {count} envs"
    raise InputError(
        f"The action {reprlib.repr(actions)} is outside the action space {space}. "
        f"Give {wanted} from {low} to {high}{each}."
    )
