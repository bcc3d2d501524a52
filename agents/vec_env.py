"""Stable-Baselines3's VecEnv interface to the native vector envs."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from bdris_gym import InputError
from bdris_gym.envs import FIXED, refuse_change


class BDRISVecEnv(VecEnv):
    """`num_envs` envs in one process, many times faster than `DummyVecEnv`.

    Keywords go to `gym.make_vec`. At an episode's end each info holds `terminal_observation`,
    `TimeLimit.truncated` and, as from `Monitor`, `episode`. `ground_truth=False` leaves the env's
    own info keys out, which saves time in training.
    """

    def __init__(
        self, env_id: str, num_envs: int, *, ground_truth: bool = True, **keywords: Any
    ) -> None:
        self._ground_truth, native = ground_truth, gym.make_vec(env_id, num_envs, **keywords)
        self._attach(native, native.num_envs)

    def _attach(self, native: Any, num_envs: int) -> None:
        self.native = native
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)
        self.metadata["render_fps"] = native.metadata["render_fps"]
        self._returns, self._length = np.zeros(num_envs), 0  # of the running episodes
        self._made_at = time.time()

    if not TYPE_CHECKING:  # which would take __setattr__ as leave to set any name

        def __setattr__(self, name: str, value: Any) -> None:
            if name in FIXED and hasattr(self, "_made_at"):
                refuse_change(self, name, value)
            super().__setattr__(name, value)

    def reset(self) -> np.ndarray:
        starts = [options.get("first_block") for options in self._options]
        chosen = {"first_block": starts} if any(at is not None for at in starts) else None
        observation, _ = self.native.reset(seed=self._seeds, options=chosen)
        self._returns, self._length = np.zeros(self.num_envs), 0
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, _, ended, info = self.native.step(self._actions)
        following = None
        if "final_obs" in info:  # with autoreset_mode SameStep, the next episodes have begun
            following, observation = observation, np.stack(info["final_obs"])
            info = info["final_info"]
        infos = self._infos(observation, reward, ended)
        if self._ground_truth:
            for key, values in info.items():
                if not key.startswith("_"):
                    _scatter(infos, key, values if values.ndim > 1 else values.tolist())
        if ended[0]:
            observation = self.native.reset()[0] if following is None else following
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

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"Cannot set {attr_name} on a native vector env. Make a new one.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "render":
            frames = self.native.render() or [None] * self.num_envs
            return [frames[index] for index in self._get_indices(indices)]
        raise InputError(f"There are no separate envs to call {method_name} on. Use DummyVecEnv.")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        # This tells evaluate_policy to trust `episode`, which no reward wrapper has changed.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _infos(self, observation: Any, reward: Any, ended: np.ndarray) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": done} for done in ended.tolist()]
        self._returns += reward
        self._length += 1
        if ended[0]:
            shared = {"l": self._length, "t": round(time.time() - self._made_at, 6)}
            totals = self._returns.round(6).tolist()
            _scatter(infos, "episode", [{"r": total, **shared} for total in totals])
            _scatter(infos, "terminal_observation", observation)
            self._returns, self._length = np.zeros(self.num_envs), 0
        return infos


def _scatter(infos: list[dict[str, Any]], key: str, values: Sequence[Any]) -> None:
    for info, value in zip(infos, values, strict=True):
        info[key] = value
