"""Plays policies, baselines and bounds on seeded episodes."""

import statistics
import time
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError, InputWarning, Scenario, protocols
from bdris_gym.errors import name_of
from bdris_gym.physics import best_states

from .baselines.catalogue import Player, baselines
from .episodes import Episodes
from .task import BEAM, TRACK, Origin, Task

_BATCH = 250


class Trace(NamedTuple):
    """(episodes, blocks) arrays."""

    throughput: np.ndarray
    ris_on: np.ndarray
    pilots: np.ndarray
    los: np.ndarray | None = None
    wrapped_reward: np.ndarray | None = None  # under the user's wrappers
    worst_user: np.ndarray | None = None  # the lowest of several users' rates

    def rewards(self, scenario: Scenario) -> np.ndarray:
        costs = scenario.on_cost * self.ris_on + scenario.switch_cost * self.switches()
        return self.throughput - costs

    def switches(self) -> np.ndarray:
        """An episode starts OFF."""
        return np.diff(self.ris_on, prepend=False)


def play(players: Mapping[str, Player], episodes: Episodes) -> dict[str, Trace]:
    """Players of one task share their envs, so that each episode is simulated once."""
    batches: dict[str, list[dict[str, np.ndarray]]] = {name: [] for name in players}
    for task in dict.fromkeys(player.task for player in players.values()):
        sharing = {name: player for name, player in players.items() if player.task == task}
        envs = None
        for start in range(0, len(episodes), _BATCH):
            batch = slice(start, start + _BATCH)
            seeds = episodes.seeds[batch]
            options = episodes.options(batch) | {"keep": len(sharing) > 1}
            for name, player in sharing.items():
                if envs is None or envs.num_envs != len(seeds) or task.wrappers:  # which may learn
                    envs = task.make(len(seeds), episodes.part)
                observation, _ = envs.reset(seed=seeds.start, options=options)
                batches[name].append(_play_batch(name, player, envs, observation))
    return {
        name: Trace(**{key: np.concatenate([batch[key] for batch in each]) for key in each[0]})
        for name, each in batches.items()
    }


def _play_batch(name: str, player: Player, envs: Any, observation: np.ndarray) -> dict[str, Any]:
    state, infos = None, []
    for block in range(envs.episode_blocks):
        seen = envs.bare if player.bare else observation
        actions, state = act(player.agent, seen, state, first=block == 0)
        try:
            observation, reward, _, _, info = envs.step(actions, *[True] * player.bare)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None
        if player.task.env == BEAM:
            info = _without_pilots(info["user_rates_off" if player.off else "user_rates"])
        infos.append(info | {"wrapped_reward": reward} if player.task.wrappers else info)
    keys = [key for key in Trace._fields if key in infos[0]]
    return {key: np.ascontiguousarray(np.array([info[key] for info in infos]).T) for key in keys}


def _without_pilots(user_rates: np.ndarray) -> dict[str, np.ndarray]:
    """BDRIS-Beam-v0 charges for no state and no pilot, so both count as none."""
    none = np.zeros(len(user_rates), bool)
    rates = {"throughput": user_rates.sum(axis=1), "worst_user": user_rates.min(axis=1)}
    return rates | {"ris_on": none, "pilots": none}


def decision_ms(player: Player, episodes: Episodes) -> float:
    """The median time that a policy takes over one observation, in the first blocks."""
    envs = player.task.make(1, episodes.part)
    observation, _ = envs.reset(seed=episodes.seeds[0], options=episodes.options(slice(1)))
    state, times = None, []
    for block in range(min(envs.episode_blocks, 100)):
        seen, start = envs.bare if player.bare else observation, time.perf_counter()
        actions, state = act(player.agent, seen, state, first=block == 0)
        times.append(time.perf_counter() - start)
        observation, *_ = envs.step(actions, *[True] * player.bare)
    return 1000 * statistics.median(times)


def check_fit(name: str, player: Player) -> None:
    """Refuses a model or baseline that would be scored on what it was not made for."""
    agent, task = player.agent, player.task
    trained_under = getattr(agent, "origin", Origin({})).wrappers
    if trained_under and not task.wrappers:
        raise InputError(
            f"{name} was trained under the wrappers {trained_under}, which change what it sees or "
            "does. Give them again, from Python: bdris_agents.evaluate(…, wrappers=[…])."
        )
    if trained_under and trained_under != name_of(task.wrappers):
        doubt = (
            f"{name} was trained under {trained_under}, but plays under {name_of(task.wrappers)}."
        )
        warnings.warn(doubt, InputWarning, stacklevel=4)
    envs = task.make(1, "all")
    offered, taken = envs.single_observation_space, envs.single_action_space
    seen = getattr(agent, "observation_space", offered)
    if seen.shape != offered.shape:
        raise InputError(
            f"{name} observes {seen}, but this env gives {offered}. Evaluate it with the env, "
            "the array sizes and the kind of switch_cost, zero or not, that it was made for."
        )
    if getattr(agent, "sees_state", None) == (not task.scenario.switch_cost):
        raise InputError(f"{name} was made for another switch_cost. Make it for this scenario.")
    actions = getattr(agent, "action_space", taken)
    # OFF and ON are the first two actions of `combined` too.
    if actions != taken and (actions, taken) != (spaces.Discrete(2), spaces.Discrete(7)):
        raise InputError(
            f"{name} acts in {actions}, but this env takes {taken}. Evaluate it with the env and "
            "the action_mode that it was made for."
        )
    # Stable-Baselines3 keeps the last observation. In a raw one, the peak repeats a pilot's power.
    last, beams = getattr(agent, "_last_obs", None), task.scenario.num_antennas
    if last is None or task.wrappers or _normaliser(agent):
        return
    if task.env == BEAM:  # and a direct link has unit mean power, or none
        powers = np.square(last[:, : 2 * beams]).sum(axis=1) / beams
        raw = np.allclose(powers * (powers - 1), 0, atol=1e-4)
    else:
        raw = np.allclose(last[:, beams + 1], last[:, :beams].max(axis=1), atol=1e-4)
    if not raw:
        raise InputError(
            f"{name} was trained on changed observations. Give its wrappers or, if it was under "
            "VecNormalize, load it with that: PPO.load(zip, env=VecNormalize.load(file, envs))."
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
            "object with predict or block(link), such as load_agent(folder)."
        )
    return [agent(observation) for observation in observations], None


def oracle(off: Trace, on: Trace, scenario: Scenario, episodes: Episodes) -> Trace:
    """The best sequence of always OFF's and always ON's blocks, chosen with hindsight."""
    gains = on.throughput - scenario.on_cost - off.throughput
    gains[np.arange(episodes.blocks) >= episodes.counted[:, None]] = 0
    better = np.array([best_states(gain, scenario.switch_cost) for gain in gains])
    return Trace(*(np.where(better, *states) for states in zip(on[:3], off[:3], strict=True)))


def play_protocol(protocol: Any, task: Task, episodes: Episodes) -> Trace:
    result = protocols.on_episodes(
        protocol,
        episodes.seeds,
        task.scenario,
        part=episodes.part,
        first_block=episodes.first_block,
    )
    return Trace(result.throughput, result.ris_on, result.pilots)


def _normaliser(agent: Any) -> Any:
    """The `VecNormalize` that a Stable-Baselines3 model trains under, if any."""
    return getattr(agent, "get_vec_normalize_env", lambda: None)()


def play_with_baselines(
    task: Task, others: dict[str, Player], episodes: Episodes
) -> dict[str, Trace]:
    """`others`, the baselines, and the bounds on what an agent could reach."""
    traces = play(others | baselines(task), episodes)
    if task.env == BEAM:
        return traces
    traces["oracle"] = oracle(traces["always_off"], traces["always_on"], task.scenario, episodes)
    if task.env == TRACK:
        traces["best_codeword"] = play_protocol("best_codeword", task, episodes)
    return traces
