"""Plays policies, baselines and bounds on seeded episodes."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError, Scenario, protocols

from .baselines.catalogue import Player, baselines
from .episodes import Episodes
from .task import TRACK, Task

_BATCH = 250


class Trace(NamedTuple):
    """(episodes, blocks) arrays."""

    throughput: np.ndarray
    ris_on: np.ndarray
    pilots: np.ndarray

    def rewards(self, scenario: Scenario) -> np.ndarray:
        return self.throughput - scenario.on_cost * self.ris_on


def play(player: Player, episodes: Episodes) -> Trace:
    return Trace(*record(player, episodes, Trace._fields).values())


def record(player: Player, episodes: Episodes, keys: tuple[str, ...]) -> dict[str, np.ndarray]:
    """(episodes, blocks) arrays of those info keys that the env gives."""
    batches = []
    for start in range(0, len(episodes), _BATCH):
        batch = slice(start, start + _BATCH)
        seeds = episodes.seeds[batch]
        envs = player.task.make(len(seeds), episodes.part)
        observation, _ = envs.reset(seed=seeds.start, options=episodes.options(batch))
        state, infos = None, []
        for block in range(episodes.blocks):
            actions, state = act(player.agent, observation, state, first=block == 0)
            observation, _, _, _, info = envs.step(actions)
            infos.append({key: info[key] for key in keys if key in info})
        batches.append({key: np.stack([info[key] for info in infos], axis=1) for key in infos[0]})
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def check_fit(name: str, player: Player) -> None:
    """Refuses a model or baseline that would be scored on what it was not made for."""
    agent, env = player.agent, player.task.make(None, "all")
    seen = getattr(agent, "observation_space", env.observation_space)
    if seen.shape != env.observation_space.shape:
        raise InputError(
            f"{name} observes {seen}, but this env gives {env.observation_space}. Evaluate it "
            "with the env and the num_antennas that it was made for."
        )
    actions = getattr(agent, "action_space", env.action_space)
    # OFF and ON are the first two actions of `combined` too.
    within = actions == spaces.Discrete(2) and env.action_space == spaces.Discrete(7)
    if actions != env.action_space and not within:
        raise InputError(
            f"{name} acts in {actions}, but this env takes {env.action_space}. Evaluate it with "
            "the env and the action_mode that it was made for."
        )
    # Stable-Baselines3 keeps the last observation. In a raw one, the peak repeats a pilot's power.
    last, beams = getattr(agent, "_last_obs", None), player.task.scenario.num_antennas
    raw = last is None or np.allclose(last[:, beams + 1], last[:, :beams].max(axis=1), atol=1e-4)
    if not raw and _normaliser(agent) is None:
        raise InputError(
            f"{name} was trained on changed observations, as under VecNormalize, but holds no "
            "normaliser. Load it with one: PPO.load(zip, env=VecNormalize.load(file, envs))."
        )


def act(agent: Any, observations: np.ndarray, state: Any, first: bool) -> tuple[Any, Any]:
    """Actions for a batch, from an agent with `predict` or a function of one observation."""
    if hasattr(agent, "predict"):
        if normaliser := _normaliser(agent):
            observations = normaliser.normalize_obs(observations)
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


def play_protocol(name: str, task: Task, episodes: Episodes) -> Trace:
    result = protocols.on_episodes(
        name, episodes.seeds, task.scenario, part=episodes.part, first_block=episodes.first_block
    )
    return Trace(result.throughput, result.ris_on, result.pilots)


def _normaliser(agent: Any) -> Any:
    """The `VecNormalize` that a Stable-Baselines3 model trains under, if any."""
    return getattr(agent, "get_vec_normalize_env", lambda: None)()


def play_built_in(task: Task, episodes: Episodes) -> dict[str, Trace]:
    """The baselines, and the bounds on what an agent could reach."""
    traces = {name: play(player, episodes) for name, player in baselines(task).items()}
    traces["oracle"] = oracle(traces["always_off"], traces["always_on"], task.scenario.on_cost)
    if task.env == TRACK:
        traces["best_codeword"] = play_protocol("best_codeword", task, episodes)
    return traces
