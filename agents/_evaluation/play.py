"""Plays one policy, or one bound, on seeded episodes."""

from typing import Any, NamedTuple

import numpy as np

from bdris_gym import InputError, protocols

from .._baselines.catalogue import Player
from .._task import Task

_BATCH = 250


class Trace(NamedTuple):
    """(episodes, blocks) arrays."""

    throughput: np.ndarray
    ris_on: np.ndarray
    pilots: np.ndarray

    def episode_rewards(self, on_cost: float) -> np.ndarray:
        """(episodes,) mean reward for each block."""
        return self.throughput.mean(axis=1) - on_cost * self.ris_on.mean(axis=1)


def play(player: Player, seeds: range, part: str) -> Trace:
    return Trace(*record(player, seeds, part, Trace._fields).values())


def record(player: Player, seeds: range, part: str, keys: tuple[str, ...]) -> dict[str, np.ndarray]:
    """(episodes, blocks) arrays of those info keys that the env gives."""
    batches = []
    for start in range(0, len(seeds), _BATCH):
        batch = seeds[start : start + _BATCH]
        envs = player.task.make(len(batch), part)
        observation, _ = envs.reset(seed=batch.start)
        state, infos = None, []
        for block in range(envs.episode_blocks):
            actions, state = act(player.agent, observation, state, first=block == 0)
            observation, _, _, _, info = envs.step(actions)
            info = info.get("final_info", info)
            infos.append({key: info[key] for key in keys if key in info})
        batches.append({key: np.stack([info[key] for info in infos], axis=1) for key in infos[0]})
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def act(agent: Any, observations: np.ndarray, state: Any, first: bool) -> tuple[Any, Any]:
    """Actions for a batch, from an agent with `predict` or a function of one observation."""
    if hasattr(agent, "predict"):
        starts = np.full(len(observations), first)
        return agent.predict(observations, state=state, episode_start=starts, deterministic=True)
    if not callable(agent):
        raise InputError(
            f"{agent!r} is not a policy. Give a function from an observation to an action, or an "
            "object with predict, such as load_agent(folder)."
        )
    return [agent(observation) for observation in observations], None


def oracle(off: Trace, on: Trace, on_cost: float) -> Trace:
    """The better of always OFF and always ON in each block, chosen with hindsight."""
    better = on.throughput - on_cost > off.throughput
    return Trace(*(np.where(better, *states) for states in zip(on, off, strict=True)))


def play_protocol(name: str, task: Task, seeds: range, part: str) -> Trace:
    result = protocols.on_episodes(name, seeds, task.scenario, part=part)
    return Trace(result.throughput, result.ris_on, result.pilots)
