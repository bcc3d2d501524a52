"""Stable-Baselines3's VecEnv interface to the native vector envs."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from bdris_gym import InputError
from bdris_gym.envs import FIXED, refuse_change

Info = dict[str, Any]
_SPACES = ("observation_space", "action_space")


class BDRISVecEnv(VecEnv):
    """`num_envs` envs in one process, many times faster than `DummyVecEnv`.

    Keywords go to `gym.make_vec`. At an episode's end each info holds `terminal_observation`,
    `TimeLimit.truncated` and, as from `Monitor`, `episode`. `ground_truth=False` leaves the env's
    own info keys out, which saves time in training. With `wrappers`, the envs are stepped one by
    one, as in `DummyVecEnv`.
    """

    def __init__(
        self, env_id: str, num_envs: int, *, ground_truth: bool = True, **keywords: Any
    ) -> None:
        if keywords.get("wrappers"):  # which the native vector env cannot take
            keywords.setdefault("vectorization_mode", "sync")
        self._ground_truth, native = ground_truth, gym.make_vec(env_id, num_envs, **keywords)
        self._attach(native, native.num_envs)

    def _attach(self, native: Any, num_envs: int) -> None:
        self.native = native
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)
        self.metadata["render_fps"] = native.metadata["render_fps"]
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)  # so far
        self._made_at = time.time()

    if not TYPE_CHECKING:  # which would take __setattr__ as leave to set any name

        def __setattr__(self, name: str, value: Any) -> None:
            if name in FIXED and hasattr(self, "_made_at"):
                refuse_change(self, name, value)
            super().__setattr__(name, value)

    def reset(self) -> np.ndarray:
        starts = [options.get("first_block") for options in self._options]
        chosen = {"first_block": starts} if any(at is not None for at in starts) else None
        if chosen and self._has_sub_envs():
            raise InputError("Wrapped envs take no first_block here. Use DummyVecEnv.")
        observation, _ = self.native.reset(seed=self._seeds, options=chosen)
        self._returns[:], self._lengths[:] = 0, 0
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.native.step(self._actions)
        ended, last, final = terminated | truncated, observation, info.pop("final_info", None)
        if final is not None:  # with autoreset_mode SameStep, the next episodes have begun
            last = info.pop("final_obs")
        infos = self._infos(last, reward, ended, truncated & ~terminated)
        if self._ground_truth:
            _scatter(infos, info)
            _scatter(infos, final or {})
        if final is None and ended.any():
            observation = self.native.reset(options={"reset_mask": ended.copy()})[0]
        return observation, reward.astype(np.float32), ended, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """One picture of all the envs, or in `ansi` mode one text."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.native.render())
        return super().render(mode)

    def has_attr(self, attr_name: str) -> bool:
        if self._has_sub_envs():
            return all(self.native.call("has_wrapper_attr", attr_name))
        return super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if self._has_sub_envs():
            # Gymnasium's own get_attr calls a method, and a name that is missing ends its workers.
            if not self.has_attr(attr_name):
                raise AttributeError(f"The envs have no attribute {attr_name!r}.")
            values = self.native.call("get_wrapper_attr", attr_name)
            return [values[index] for index in self._get_indices(indices)]
        name = f"single_{attr_name}" if attr_name in _SPACES else attr_name
        return [getattr(self.native, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if not hasattr(self.native, "envs"):
            raise InputError(f"Cannot set {attr_name} on a native vector env. Make a new one.")
        for index in self._get_indices(indices):
            setattr(self.native.envs[index], attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "render":
            frames = self.native.render() or [None] * self.num_envs
            return [frames[index] for index in self._get_indices(indices)]
        if not hasattr(self.native, "envs"):
            raise InputError(
                f"There are no separate envs to call {method_name} on. Use DummyVecEnv."
            )
        envs = (self.native.envs[index] for index in self._get_indices(indices))
        return [env.get_wrapper_attr(method_name)(*args, **kwargs) for env in envs]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        if wrapper_class is not Monitor and hasattr(self.native, "envs"):
            return [
                is_wrapped(self.native.envs[at], wrapper_class) for at in self._get_indices(indices)
            ]
        # This tells evaluate_policy to trust `episode`, which no reward wrapper has changed.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _has_sub_envs(self) -> bool:
        return isinstance(self.native, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv)

    def _infos(self, last: Any, reward: Any, ended: np.ndarray, cut: np.ndarray) -> list[Info]:
        """`last` are the observations that the step gave, and `cut` says which were truncated."""
        infos: list[Info] = [{"TimeLimit.truncated": each} for each in cut.tolist()]
        self._returns += reward
        self._lengths += 1
        if ended.any():
            seconds = round(time.time() - self._made_at, 6)
            for at in np.flatnonzero(ended).tolist():
                episode = {"r": round(float(self._returns[at]), 6), "l": int(self._lengths[at])}
                infos[at] |= {"episode": episode | {"t": seconds}, "terminal_observation": last[at]}
            self._returns[ended], self._lengths[ended] = 0, 0
        return infos


def _scatter(infos: list[Info], batched: Info) -> None:
    """Gives each env its own share of a vector env's info, whose `_key` masks say who has a key."""
    for key, values in batched.items():
        if f"_{key}" not in batched:
            continue
        if isinstance(values, dict):
            _scatter(shares := [Info() for _ in infos], values)
        else:
            shares = values if values.ndim > 1 else values.tolist()
        for info, share, has_it in zip(infos, shares, batched[f"_{key}"].tolist(), strict=True):
            if has_it:
                info[key] = share
