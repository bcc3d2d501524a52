"""Seconds for each env-step, with random actions and resets included."""

import time
from typing import Any

import gymnasium as gym
from bdris_agents.runs.network import make_model
from bdris_agents.runs.settings import resolve
from bdris_agents.training.trainer import build_model
from stable_baselines3.common.env_util import make_vec_env


def single_step(env_id: str, steps: int) -> float:
    env = gym.make(env_id)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)
    env.step(actions[0])  # leaves Gymnasium's first-call checks out of the timing
    start = time.perf_counter()
    env.reset()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return (time.perf_counter() - start) / steps


def vector_step(env_id: str, num_envs: int, **keywords: Any) -> float:
    """One whole episode, and the autoreset call that ends it, which counts as no step."""
    envs: Any = gym.make_vec(env_id, num_envs, **keywords)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(envs.episode_blocks + 1)]
    envs.reset(seed=0)
    start = time.perf_counter()
    for action in actions:
        envs.step(action)
    return (time.perf_counter() - start) / (num_envs * envs.episode_blocks)


def ppo_step(on_cartpole: bool, steps: int = 100_000) -> float:
    """Training with train.py's default PPO settings, on BDRIS-Switch-v0 or on CartPole."""
    settings = resolve({"algo": "ppo"})
    if on_cartpole:
        envs = make_vec_env("CartPole-v1", settings.hyperparameters["n_envs"], seed=0)
        model = make_model(settings, envs, settings.seed)
    else:
        model = build_model(settings)
    start = time.perf_counter()
    model.learn(steps)
    return float((time.perf_counter() - start) / model.num_timesteps)
