"""Envs under a user's own Gymnasium wrappers, played side by side like a native vector env."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from bdris_gym import InputError
from bdris_gym.errors import name_of

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

_TRIAL_STEPS = 20


class WrappedEnvs:
    """Observations and rewards are the wrappers'. `info` and `bare` are the envs' own."""

    def __init__(self, make: Callable[[], Any], wrappers: Sequence[Wrapper], num_envs: int) -> None:
        self._names = name_of(wrappers)
        # Each is tried on top of those before it, so that a fault names the one that has it.
        for depth in range(1, len(wrappers) + 1):
            self.rewards_only = _try_out(_Tap(make()), wrappers[:depth])
        self._taps = [_Tap(make()) for _ in range(num_envs)]
        self._envs = [_wrap(tap, wrappers) for tap in self._taps]
        first = self._envs[0]
        self.num_envs, self.episode_blocks = num_envs, first.unwrapped.episode_blocks
        self.metadata, self.render_mode = first.metadata, None
        self.single_observation_space = first.observation_space
        self.single_action_space = first.action_space
        self.action_space = batch_space(first.action_space, num_envs)

    @property
    def bare(self) -> np.ndarray:
        """The observations under the wrappers."""
        return np.array([tap.observation for tap in self._taps])

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        count = self.num_envs
        seeds = range(seed, seed + count) if isinstance(seed, int) else seed or [None] * count
        starts = (options or {}).get("first_block", [None] * count)
        observations = [
            env.reset(seed=seed, options=None if start is None else {"first_block": start})[0]
            for env, seed, start in zip(self._envs, seeds, starts, strict=True)
        ]
        return self._checked(
            "an observation", observations, self.single_observation_space.shape
        ), {}

    def step(self, actions: Any, bare: bool = False) -> tuple[Any, ...]:
        """`bare` actions reach the envs as they are, whatever a wrapper makes of them."""
        steps = []
        for env, tap, action in zip(self._envs, self._taps, actions, strict=True):
            tap.forced = action if bare else None
            steps.append(env.step(action))
            _check_pace(self._names, tap, steps[-1])
        observations, rewards, *_ = zip(*steps, strict=True)
        ended = np.full(self.num_envs, self._taps[0].ended)
        info = {key: np.array([tap.info[key] for tap in self._taps]) for key in self._taps[0].info}
        return (
            self._checked("an observation", observations, self.single_observation_space.shape),
            self._checked("a reward", rewards, (), float),
            np.zeros_like(ended),
            ended,
            info,
        )

    def close(self) -> None:
        for env in self._envs:
            env.close()

    def _checked(self, what: str, values: Any, shape: Any, kind: type = np.float32) -> np.ndarray:
        return _checked(self._names, what, values, shape).astype(kind)


class _Tap(gym.Wrapper[Any, Any, Any, Any]):
    """Lies under the user's wrappers, and notes what the env itself was told and said."""

    forced: Any = None
    steps = 0  # since the pace was last checked

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.observation, info = self.env.reset(seed=seed, options=options)
        return self.observation.copy(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.action = action if self.forced is None else self.forced
        self.observation, reward, _, self.ended, self.info = self.env.step(self.action)
        self.steps += 1
        return self.observation.copy(), reward, False, self.ended, dict(self.info)


def _wrap(env: Any, wrappers: Sequence[Wrapper]) -> Any:
    for wrapper in wrappers:
        if not callable(wrapper) or not isinstance(env := wrapper(env), gym.Env):
            raise InputError(
                f"The wrapper {name_of(wrapper)} does not make an env. Give a wrapper's class, or "
                "a function from an env to an env."
            )
    return env


def _try_out(tap: _Tap, wrappers: Sequence[Wrapper]) -> bool:
    """Checks the last wrapper. True if they leave observations and actions as they are."""
    env, name = _wrap(tap, wrappers), name_of(wrappers[-1])
    seen, actions = env.observation_space, env.action_space
    flat = isinstance(seen, spaces.Box) and len(seen.shape) == 1
    if not flat or not isinstance(actions, spaces.Box | spaces.Discrete):
        raise InputError(
            f"The wrapper {name} observes {seen} and acts in {actions}. Observe a flat Box, as "
            "FlattenObservation makes, and act in a Box or a Discrete space."
        )
    actions.seed(0)
    _checked(name, "an observation", [env.reset(seed=0)[0]], seen.shape)
    unchanged = True
    for _ in range(min(env.unwrapped.episode_blocks, _TRIAL_STEPS)):
        action = actions.sample()
        step = env.step(action)
        _check_pace(name, tap, step)
        _checked(name, "an observation", [step[0]], seen.shape)
        _checked(name, "a reward", [step[1]], ())
        unchanged &= np.array_equal(step[0], tap.observation) and np.array_equal(action, tap.action)
    return unchanged


def _check_pace(name: str, tap: _Tap, step: Sequence[Any]) -> None:
    if tap.steps != 1 or (step[2] or step[3]) != tap.ended:
        raise InputError(
            f"The wrapper {name} skips blocks or ends episodes, so its results would pair with no "
            "baseline's. Play one block in each step, and set episode_blocks."
        )
    tap.steps = 0


def _checked(name: str, what: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The wrapper {name} gave {what} that is no array of numbers.") from None
    if array.shape[1:] != shape:
        mend = "Set its observation_space to match." if shape else "Return one number."
        raise InputError(
            f"The wrapper {name} gave {what} of shape {array.shape[1:]}, not {shape}. {mend}"
        )
    if not np.isfinite(array).all():
        raise InputError(
            f"The wrapper {name} gave {what} with NaN or infinity. Guard its divisions and "
            "logarithms: a throughput can be 0."
        )
    return array
