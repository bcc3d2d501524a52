"""Seconds of CPU time for each env-step, with random actions and resets included."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from bdris_agents import evaluate
from bdris_agents.learners.sb3 import make_model
from bdris_agents.runs.settings import resolve
from stable_baselines3.common.env_util import make_vec_env

from bdris_gym.physics.links.streams import Stream, Streams
from bdris_gym.toolbox import nearest_unitary


def single_step(env_id: str, steps: int) -> float:
    env = gym.make(env_id)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)
    env.step(actions[0])  # leaves Gymnasium's first-call checks out of the timing
    start = time.process_time()
    env.reset()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return (time.process_time() - start) / steps


def vector_step(env_id: str, num_envs: int, **keywords: Any) -> float:
    """One whole episode, and the autoreset call that ends it, which counts as no step."""
    envs: Any = gym.make_vec(env_id, num_envs, **keywords)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(envs.episode_blocks + 1)]
    envs.reset(seed=0)
    clock = time.perf_counter if "threads" in keywords else time.process_time  # they save no CPU
    start = clock()
    for action in actions:
        envs.step(action)
    return (clock() - start) / (num_envs * envs.episode_blocks)


def ppo_step(on_cartpole: bool, steps: int = 100_000) -> float:
    """Training with train.py's default PPO settings, on BDRIS-Switch-v0 or on CartPole."""
    settings = resolve({"algo": "ppo"})
    if on_cartpole:
        envs = make_vec_env("CartPole-v1", settings.hyperparameters["n_envs"], seed=0)
        model = make_model("ppo", settings.learner_keys(), envs)
    else:
        learner: Any = settings.learner()
        learner.start(settings.learner_keys(), [settings.task()])
        model = learner.model
    start = time.process_time()
    model.learn(steps)
    return float((time.process_time() - start) / model.num_timesteps)


def evaluated_block() -> float:
    """All of BDRIS-Switch-v0's baselines, which the first call tunes."""
    start = time.process_time()
    blocks = evaluate().traces["oracle"].throughput.size
    return (time.process_time() - start) / blocks


def draws_alone(count: int, blocks: int = 50_000) -> float:
    """The floor: a block's `count` complex Gaussians, and nothing else."""
    streams, start = Streams(0), time.process_time()
    for _ in range(blocks // 200):
        streams.normal(Stream.FADING, (200, count))
    return (time.process_time() - start) / blocks


def polar_factors(by_svd: bool) -> float:
    """The nearest unitary matrices of a thousand 4 × 4 blocks."""
    blocks = Streams(0).normal(Stream.FADING, (1000, 4, 4)).astype(complex)
    start = time.process_time()
    if by_svd:
        np.matmul(*np.linalg.svd(blocks)[::2])
    else:
        nearest_unitary(blocks)
    return time.process_time() - start
