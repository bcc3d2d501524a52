"""Envs under a user's own Gymnasium wrappers, played side by side like a native vector env."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.utils import RunningMeanStd

from bdris_gym import InputError, InputWarning
from bdris_gym.errors import name_of

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
# The mean and the variance of each normalising wrapper, under `obs_rms` or `return_rms`.
Statistics = dict[str, list[Any]]

_TRIAL_STEPS = 20
_STATISTICS_EPISODES, _STATISTICS_STEPS = 40, 100


@dataclass(frozen=True, eq=False)
class Wrapping:
    """A user's wrappers, and what a trial of them showed."""

    wrappers: tuple[Wrapper, ...]
    rewards_only: bool  # they leave observations and actions as they are
    keeps_actions: bool  # they leave the action space as it is
    # Frozen, or a score would depend on what was played before, and a policy on where it plays.
    statistics: Statistics
    scores_only: bool = False  # the policy sees and acts beneath them, as a baseline does

    @property
    def names(self) -> str:
        return name_of(self.wrappers)

    def keeping(self, stored: Statistics) -> "Wrapping | None":
        """With `stored` statistics in place of its own, if they are as many and of like sizes."""
        for name, each in stored.items():
            if list(map(np.shape, each)) != list(map(np.shape, self.statistics.get(name, []))):
                return None
        return replace(self, statistics=self.statistics | stored)


def try_wrappers(env: Any, wrappers: Sequence[Wrapper], first_seed: int) -> Wrapping:
    """Checks the wrappers, and measures by random play the statistics of those that normalise."""
    # Each is tried on top of those before it, so that a fault names the one that has it.
    for depth, wrapper in enumerate(wrappers, start=1):
        wrapped = _Checked(env, wrappers[:depth], name_of(wrapper))
        wrapped.play_at_random(first_seed, _TRIAL_STEPS)
    seen, actions = wrapped.observation_space, wrapped.action_space
    flat = isinstance(seen, spaces.Box) and len(seen.shape) == 1
    if not flat or not isinstance(actions, spaces.Box | spaces.Discrete):
        raise InputError(
            f"The wrapper {name_of(wrapper)} observes {describe(seen)} and acts in "
            f"{describe(actions)}. End with one that observes a flat Box, as FlattenObservation "
            "does, and act in a Box or a Discrete space."
        )

    for episode in range(_STATISTICS_EPISODES if wrapped.normalisers else 0):
        wrapped.play_at_random(first_seed + episode, _STATISTICS_STEPS)
    statistics = wrapped.freeze({})
    first, again = (wrapped.play_at_random(first_seed, _TRIAL_STEPS) for _ in range(2))
    if not np.array_equal(first[0], again[0]):
        warnings.warn(
            f"The wrappers {name_of(wrappers)} give other values when an episode is played again, "
            "so policies meet unlike conditions and a run cannot resume exactly. Clear their state "
            "in reset, and draw only from self.np_random.",
            InputWarning,
            stacklevel=1,
        )
    return Wrapping(tuple(wrappers), first[1], actions == env.action_space, statistics)


def describe(space: spaces.Space[Any]) -> str:
    """A space in a few words. Its bounds can fill pages."""
    if isinstance(space, spaces.Discrete):
        return str(space)
    return f"a {type(space).__name__}" + (f" of shape {space.shape}" if space.shape else "")


def wrapped(env: Any, wrapping: Wrapping) -> Any:
    """One env under the wrappers. Its `tap` has what the env itself said."""
    checked = _Checked(env, wrapping.wrappers, wrapping.names)
    checked.freeze(wrapping.statistics)
    return checked


class WrappedEnvs:
    """Observations and rewards are the wrappers'. `bare` and `info["reward"]` are the envs'."""

    def __init__(self, envs: Sequence[Any], wrapping: Wrapping) -> None:
        self._envs = [wrapped(env, wrapping) for env in envs]
        self._scores_only, self._taps = wrapping.scores_only, [env.tap for env in self._envs]
        first = envs[0] if wrapping.scores_only else self._envs[0]
        self.num_envs, self.episode_blocks = len(envs), envs[0].episode_blocks
        self.scenario = envs[0].scenario
        self.metadata, self.render_mode = first.metadata, None
        self.single_observation_space = first.observation_space
        self.single_action_space = first.action_space
        self.action_space = batch_space(first.action_space, len(envs))

    @property
    def bdris_clock(self) -> Any:
        return self._taps[0].unwrapped.bdris_clock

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
        info = {key: np.array([tap.info[key] for tap in self._taps]) for key in self._taps[0].info}
        info["wrapped_reward"] = earned = np.array(rewards, float)
        return self._observed(observations), earned, ended & False, ended, info

    def _observed(self, observations: Any) -> np.ndarray:
        self.bare = np.array([tap.observation for tap in self._taps])
        return self.bare if self._scores_only else np.array(observations, np.float32)


def _wrap(env: Any, wrapper: Wrapper) -> Any:
    try:
        return wrapper(env)
    except (AssertionError, TypeError, ValueError) as error:  # how Gymnasium's refuse a space
        raise InputError(
            f"The wrapper {name_of(wrapper)} cannot wrap an env that observes "
            f"{describe(env.observation_space)} and acts in {describe(env.action_space)} "
            f"({str(error) or 'it fails an assertion'}). Leave it out, or give it the arguments or "
            "the action_mode that it needs."
        ) from error


class _Tap(gym.Wrapper[Any, Any, Any, Any]):
    """Lies under the user's wrappers, and notes what the env itself was told and said."""

    forced: Any = None
    steps = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.observation, info = self.env.reset(seed=seed, options=options)
        return self.observation.copy(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.action = action if self.forced is None else self.forced
        self.observation, reward, _, self.ended, info = self.env.step(self.action)
        self.info, self.steps = info | {"reward": reward}, self.steps + 1
        return self.observation.copy(), reward, False, self.ended, info


class _Checked(gym.Wrapper[Any, Any, Any, Any]):
    """Lies over the user's wrappers, and refuses what could be neither learned nor compared."""

    def __init__(self, env: Any, wrappers: Sequence[Wrapper], name: str) -> None:
        env = self.tap = _Tap(env)
        for wrapper in wrappers:
            if not callable(wrapper) or not isinstance(env := _wrap(env, wrapper), gym.Env):
                raise InputError(
                    f"The wrapper {name} does not make an env. Give a wrapper's class, or a "
                    "function from an env to an env."
                )
        super().__init__(env)
        self._name = name
        self.normalisers: list[Any] = []  # a wrapper that the user has frozen is left alone
        while env is not self.tap and isinstance(env, gym.Wrapper):
            if getattr(env, "update_running_mean", False):
                self.normalisers.append(env)
            env = env.env

    def freeze(self, statistics: Statistics) -> Statistics:
        """Holds the normalisers at `statistics`, or else where they stand, and returns that."""
        held: Statistics = {}
        for layer in self.normalisers:
            layer.update_running_mean = False
            for name, running in vars(layer).items():
                if isinstance(running, RunningMeanStd):
                    before = held.setdefault(name, [])
                    if statistics:
                        running.mean, running.var = np.array(statistics[name][len(before)])
                    before.append(np.array([running.mean, running.var]).tolist())
        return held

    def play_at_random(self, seed: int, steps: int) -> tuple[np.ndarray, bool]:
        """All observations and rewards, and whether observations and actions passed unchanged."""
        self.action_space.seed(seed)
        self.reset(seed=seed)
        values, same, tap = [], True, self.tap
        for _ in range(min(self.get_wrapper_attr("episode_blocks"), steps)):
            seen, reward, *_ = self.step(action := self.action_space.sample())
            values.append(np.append(seen, reward))
            same &= np.array_equal(seen, tap.observation) and np.array_equal(action, tap.action)
        return np.array(values), same

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._check("an observation", observation, self.observation_space.shape)
        return observation, info

    def step(self, action: Any) -> Any:
        before, step = self.tap.steps, self.env.step(action)
        if self.tap.steps != before + 1 or (step[2] or step[3]) != self.tap.ended:
            raise InputError(
                f"The wrapper {self._name} skips blocks or ends episodes, so its results would "
                "pair with no baseline's. Play one block in each step, and set episode_blocks."
            )
        self._check("an observation", step[0], self.observation_space.shape)
        self._check("a reward", step[1], ())
        return step

    def _check(self, what: str, values: Any, shape: Any) -> None:
        if shape is None:  # a Dict or a Tuple, which a later wrapper must flatten
            return
        gave = f"The wrapper {self._name} gave {what}"
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{gave} that is no array of numbers.") from None
        if array.shape != shape:
            fix = "Set its observation_space to match." if shape else "Return one number."
            raise InputError(f"{gave} of shape {array.shape}, not {shape}. {fix}")
        if not np.isfinite(array).all():
            raise InputError(
                f"{gave} with NaN or infinity. Guard its divisions and logarithms: a throughput "
                "can be 0."
            )
