"""Envs under a user's own Gymnasium wrappers, played side by side like a native vector env."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from bdris_gym import InputError
from bdris_gym.errors import name_of

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

_TRIAL_STEPS = 20


@dataclass(frozen=True, eq=False)
class Wrapping:
    """A user's wrappers, and what a trial of them showed."""

    wrappers: tuple[Wrapper, ...]
    rewards_only: bool  # they leave observations and actions as they are
    keeps_actions: bool  # they leave the action space as it is
    scores_only: bool = False  # the policy sees and acts beneath them, as a baseline does

    @property
    def names(self) -> str:
        return name_of(self.wrappers)


def try_wrappers(env: Any, wrappers: Sequence[Wrapper]) -> Wrapping:
    """Each is tried on top of those before it, so that a fault names the one that has it."""
    for depth, wrapper in enumerate(wrappers, start=1):
        wrapped, same = _Checked(tap := _Tap(env), wrappers[:depth], name_of(wrapper)), True
        wrapped.action_space.seed(0)
        wrapped.reset(seed=0)
        for _ in range(min(env.episode_blocks, _TRIAL_STEPS)):
            seen = wrapped.step(action := wrapped.action_space.sample())[0]
            same &= np.array_equal(seen, tap.observation) and np.array_equal(action, tap.action)
    return Wrapping(tuple(wrappers), same, wrapped.action_space == env.action_space)


class WrappedEnvs:
    """Observations and rewards are the wrappers'. `info` and what is `bare` are the envs' own."""

    def __init__(self, envs: Sequence[Any], wrapping: Wrapping) -> None:
        self._scores_only, self._taps = wrapping.scores_only, [_Tap(env) for env in envs]
        self._envs = [_Checked(tap, wrapping.wrappers, wrapping.names) for tap in self._taps]
        first = envs[0] if wrapping.scores_only else self._envs[0]
        self.num_envs, self.episode_blocks = len(envs), envs[0].episode_blocks
        self.metadata, self.render_mode = first.metadata, None
        self.single_observation_space = first.observation_space
        self.single_action_space = first.action_space
        self.action_space = batch_space(first.action_space, len(envs))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, Any]:
        starts = (options or {}).get("first_block", [None] * self.num_envs)
        observations = [
            env.reset(seed=None if seed is None else seed + at, options={"first_block": start})[0]
            for at, (env, start) in enumerate(zip(self._envs, starts, strict=True))
        ]
        return self._observed(observations), {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        steps = []
        for env, tap, action in zip(self._envs, self._taps, actions, strict=True):
            tap.forced = action if self._scores_only else None
            steps.append(env.step(action))
        observations, rewards, terminated, truncated, _ = zip(*steps, strict=True)
        ended = np.logical_or(terminated, truncated)
        self.bare_reward = np.array([tap.reward for tap in self._taps])
        info = {key: np.array([tap.info[key] for tap in self._taps]) for key in self._taps[0].info}
        return self._observed(observations), np.array(rewards, float), ended & False, ended, info

    def _observed(self, observations: Any) -> np.ndarray:
        self.bare = np.array([tap.observation for tap in self._taps])
        return self.bare if self._scores_only else np.array(observations, np.float32)


class _Tap(gym.Wrapper[Any, Any, Any, Any]):
    """Lies under the user's wrappers, and notes what the env itself was told and said."""

    forced: Any = None
    steps = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.observation, info = self.env.reset(seed=seed, options=options)
        return self.observation.copy(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.action = action if self.forced is None else self.forced
        self.observation, self.reward, _, self.ended, self.info = self.env.step(self.action)
        self.steps += 1
        return self.observation.copy(), self.reward, False, self.ended, dict(self.info)


class _Checked(gym.Wrapper[Any, Any, Any, Any]):
    """Lies over the user's wrappers, and refuses what could be neither learned nor compared."""

    def __init__(self, tap: _Tap, wrappers: Sequence[Wrapper], name: str) -> None:
        env: Any = tap
        for wrapper in wrappers:
            if not callable(wrapper) or not isinstance(env := wrapper(env), gym.Env):
                raise InputError(
                    f"The wrapper {name} does not make an env. Give a wrapper's class, or a "
                    "function from an env to an env."
                )
        seen, actions = env.observation_space, env.action_space
        flat = isinstance(seen, spaces.Box) and len(seen.shape) == 1
        if not flat or not isinstance(actions, spaces.Box | spaces.Discrete):
            raise InputError(
                f"The wrapper {name} observes {seen} and acts in {actions}. Observe a flat Box, as "
                "FlattenObservation makes, and act in a Box or a Discrete space."
            )
        super().__init__(env)
        self._name, self._tap = name, tap

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._check("an observation", observation, self.observation_space.shape)
        return observation, info

    def step(self, action: Any) -> Any:
        before, step = self._tap.steps, self.env.step(action)
        if self._tap.steps != before + 1 or (step[2] or step[3]) != self._tap.ended:
            raise InputError(
                f"The wrapper {self._name} skips blocks or ends episodes, so its results would "
                "pair with no baseline's. Play one block in each step, and set episode_blocks."
            )
        self._check("an observation", step[0], self.observation_space.shape)
        self._check("a reward", step[1], ())
        return step

    def _check(self, what: str, values: Any, shape: Any) -> None:
        gave = f"The wrapper {self._name} gave {what}"
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{gave} that is no array of numbers.") from None
        if array.shape != shape:
            mend = "Set its observation_space to match." if shape else "Return one number."
            raise InputError(f"{gave} of shape {array.shape}, not {shape}. {mend}")
        if not np.isfinite(array).all():
            raise InputError(
                f"{gave} with NaN or infinity. Guard its divisions and logarithms: a throughput "
                "can be 0."
            )
