"""What the single and the vector env share: the checks of keywords, attributes and actions."""

import dataclasses
import enum
import inspect
import math
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from ..errors import InputError, UnknownKeywordError, suggestion, unknown
from ..render.viewer import Viewer
from ..settings.keys import KEY_NAMES, names_file, normalise
from ..worlds.scenarios import Scenario, is_named
from .game import Game

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 10}

# Read once, when an env is made. Setting one later would change nothing.
FIXED = frozenset(KEY_NAMES) | {
    "scenario",
    "action_mode",
    "render_mode",
    "part",
    "num_envs",
    "autoreset_mode",
    "max_episode_steps",
    "threads",
    "gradient",
}


class BaseEnv:
    _game: Game
    _viewer: Viewer | None = None
    _sealed = False
    metadata: dict[str, Any]
    render_mode: str | None

    def _attach(self, game: Game, render_mode: str | None) -> None:
        """The last step of `__init__`: after it, no setting can change."""
        self._game = game
        self.bdris_id = game.id  # `spec` is absent, or a user's own, unless gym.make was given this
        self.bdris_layout = dict(game.layout)
        self.bdris_action_layout = dict(game.action_layout)
        self.scenario = game.scenario
        self.key_warnings = game.key_warnings
        self.unused_keys = game.unused_keys
        self.episode_blocks = game.world.episode_blocks
        self.render_mode = render_mode
        self.metadata = METADATA | self.metadata  # a copy, since wrappers and users write to it
        if render_mode is not None:
            if render_mode not in METADATA["render_modes"]:
                raise unknown("render_mode", render_mode, METADATA["render_modes"])
            self._viewer = Viewer(game.scenario, render_mode, self.metadata, game.sketch)
        self._sealed = True

    @property
    def bdris_clock(self) -> tuple[int, int]:
        """A number that no other episode has, and one that rises by 1 with each step in it."""
        return self._game.clock()

    if not TYPE_CHECKING:  # which would take __setattr__ as leave to set any name

        def __setattr__(self, name: str, value: Any) -> None:
            if name in FIXED and self._sealed:
                refuse_change(self, name, value)
            elif name == "spec" and isinstance(value, EnvSpec):
                # Minari and others store the spec as JSON, and make the env again from that.
                value = dataclasses.replace(value, kwargs=_plain(value.kwargs))
                if self._sealed:  # the env truncates by itself, so it needs no TimeLimit
                    limit = getattr(self, "max_episode_steps", None) or self.episode_blocks
                    value.max_episode_steps = min(limit, self.episode_blocks)
            super().__setattr__(name, value)


def refuse_change(env: object, name: str, value: object) -> None:
    """Raises if setting one of `FIXED` on `env` would seem to change it."""
    if hasattr(env, name):
        present = getattr(env, name)
        if type(present) is type(value) and present == value:
            return
    elif type(env).__module__.partition(".")[0] not in ("bdris_gym", "bdris_agents"):
        return  # a user's subclass may have a use of its own for the name
    raise InputError(f"{name} is fixed when an env is made. Make a new env with {name}=...")


def check_keywords(constructor: Callable[..., None], keywords: Iterable[str]) -> None:
    """Refuses any of a constructor's `**changes` that is not a scenario key."""
    for keyword in keywords:
        if keyword not in KEY_NAMES:
            _, *own, _ = inspect.signature(constructor).parameters
            raise UnknownKeywordError(
                f"{constructor.__qualname__}() got an unexpected keyword argument {keyword!r}. "
                + suggestion(keyword, [*own, *KEY_NAMES])
            )


def check_gradient(gradient: object) -> bool:
    if not isinstance(gradient, bool | np.bool_):
        raise InputError(f"gradient cannot be {gradient!r}. Give True or False.")
    return bool(gradient)


def _plain(value: Any, key: str = "") -> Any:
    """What JSON can hold, and means the same to an env in any working directory."""
    if isinstance(value, Scenario):
        # Unset keys stay out, since BDRIS-Track-v0 has its own default codebook.
        return value.given()
    if isinstance(value, Mapping):
        return {str(name): _plain(item, name) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist(), key)
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, enum.Enum) and key == "autoreset_mode":
        return value.value
    if isinstance(value, str | os.PathLike):
        if key == "scenario" and not is_named(value):
            return str(Path(value).expanduser().absolute())
        if names_file(key, value):
            return normalise(value)
        return os.fspath(value)
    return value


# A wrapper that rescales actions in single precision may put them this far outside a Box.
_ROUNDING = 1e-4


def check_action(space: spaces.Space[Any], action: Any) -> Any:
    """One env's action. NumPy integers and one-element arrays become Python numbers."""
    checked = check_actions(space, action, 1)
    return checked.item() if checked.size == 1 else checked


def check_actions(space: spaces.Space[Any], actions: Any, count: int) -> np.ndarray:
    """(count,) actions of the Discrete or flat Box `space`; (count, n) if each has n numbers."""
    size, whole = math.prod(space.shape or ()), isinstance(space, spaces.Discrete)
    if isinstance(space, spaces.Discrete):
        kinds, low, high, wanted = "iub", 0, int(space.n) - 1, "a whole number"
    else:
        kinds, low, high, wanted = "iuf", -1, 1, "a number" if size == 1 else f"{size} real numbers"
    try:
        given = np.asarray(actions)
    except (ValueError, TypeError):
        given = np.array(None)
    by_env = size == 1 or count == 1 or given.shape[:1] == (count,)
    if given.dtype.kind not in kinds:
        fault = f"The action {' '.join(reprlib.repr(actions).split())} is"
    elif given.size != count * size or not by_env:
        fault = f"An action of shape {given.shape} is"
    else:
        array = given.reshape(count if size == 1 else (count, size))
        if array.min() >= low and array.max() <= high:  # written so that NaN fails
            return array.astype(np.int64 if whole else np.float64)
        inside = (given >= low - _ROUNDING) & (given <= high + _ROUNDING)
        if inside.all():
            return array.astype(np.float64).clip(low, high)
        index = np.unravel_index(inside.argmin(), given.shape)
        place = f"[{', '.join(map(str, index))}]" if given.size > 1 else ""
        fault = f"The action{place} is {given[index]!s}, which is"
    each = "" if count == 1 else f" for each of the {count} envs"
    raise InputError(f"{fault} outside the action space. Give {wanted} from {low} to {high}{each}.")
