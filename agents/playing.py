"""Plays policies and protocols on seeded episodes."""

import itertools
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bdris_gym import InputError, Scenario, protocols

from .episodes import EpisodeSet
from .task import Task

_BATCH = 250
_FEWEST_TOGETHER = 4  # blocks of each episode. Fewer would not pay for simulating them twice.


class Rule(ABC):
    """A baseline: a function of the env's own observation, with Stable-Baselines3's `predict`.

    It may have `is_memoryless()`, to say that its action depends on the block's observation alone,
    and that on no action. The blocks of an episode are then decided together, which is quicker.
    """

    @abstractmethod
    def act(self, observations: np.ndarray) -> np.ndarray:
        """Actions for (N, size) observations."""

    def recall(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        """The actions and the next state, for a rule with a memory to override."""
        return self.act(observations), state

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or the actions for a batch."""
        actions, state = self.recall(np.atleast_2d(observation), state, episode_start)
        return (actions if np.ndim(observation) > 1 else np.asarray(actions[0])), state


class Player(NamedTuple):
    """A policy, with the task whose observations and actions it speaks."""

    task: Task
    agent: Any


class Trace(SimpleNamespace):
    """(episodes, blocks) arrays: the rewards, and whatever was kept of the env's `info`."""

    reward: np.ndarray
    throughput: np.ndarray
    wrapped_reward: np.ndarray | None = None  # under the user's wrappers
    los: np.ndarray | None = None


def play(
    players: Mapping[str, Player], episodes: EpisodeSet, kept: Sequence[str] = ()
) -> dict[str, Trace]:
    """Players of one task share their envs, so that each episode is simulated once."""
    keys = ("reward", "wrapped_reward", "throughput", *kept)
    batches: dict[str, dict[str, list[Any]]] = {name: defaultdict(list) for name in players}
    for task in dict.fromkeys(player.task for player in players.values()):
        sharing = {name: player for name, player in players.items() if player.task == task}
        envs = None
        for start in range(0, len(episodes), _BATCH):
            batch = slice(start, start + _BATCH)
            seeds = episodes.seeds[batch]
            options = episodes.options(batch) | {"keep": len(sharing) > 1}
            for name, player in sharing.items():
                if envs is None or envs.num_envs != len(seeds) or task.wrapping:  # which may learn
                    envs = task.make(len(seeds), episodes.part)
                agent = player.agent
                if (
                    speaks_for(agent, "is_memoryless")
                    and agent.is_memoryless()
                    and not task.wrapping
                ):
                    agent = _decided_ahead(agent, task, episodes, batch)
                steps = blocks(agent, envs, seeds.start, options, name)
                rows = [{key: step[key] for key in keys if key in step} for step in steps]
                for key in rows[0]:
                    batches[name][key].append(np.stack([row[key] for row in rows], axis=1))
    return {
        name: Trace(**{key: np.concatenate(values) for key, values in each.items()})
        for name, each in batches.items()
    }


def speaks_for(agent: Any, method: str) -> bool:
    """Whether a method is of the agent's own class, and so knows what its `predict` does.

    One that a user's wrapper passes on, or a subclass inherits, would leave their code out.
    """
    return method in vars(type(agent)) and "predict" not in getattr(agent, "__dict__", ())


def _decided_ahead(rule: Rule, task: Task, episodes: EpisodeSet, batch: slice) -> Any:
    """A stand-in for a memoryless rule, where too few episodes are played to fill its batches."""
    seeds = episodes.seeds[batch]
    if (together := min(_BATCH // len(seeds), episodes.blocks)) < _FEWEST_TOGETHER:
        return rule
    scouts = task.make(len(seeds), episodes.part)  # they go ahead, to see the observations
    idle = np.zeros(scouts.single_action_space.shape)
    steps = blocks(lambda seen: idle, scouts, seeds.start, episodes.options(batch))

    def actions() -> Iterator[np.ndarray]:
        while seen := [step["seen"] for step in itertools.islice(steps, together)]:
            yield from np.split(rule.act(np.vstack(seen)), len(seen))

    decided = actions()
    return SimpleNamespace(predict=lambda *_, **__: (next(decided), None))


def first_episode(
    player: Player, episodes: EpisodeSet, envs: Any, count: int = 100
) -> Iterator[dict[str, Any]]:
    """The first `count` blocks of the first episode, on one env."""
    steps = blocks(player.agent, envs, episodes.seeds[0], episodes.options(slice(1)))
    return itertools.islice(steps, min(episodes.counted[0], count))


def blocks(agent: Any, envs: Any, seed: int, options: Any = None, name: str = "") -> Iterator[Any]:
    """Each block's `info` and `reward`, with what the agent had `seen` and its `seconds`."""
    seen, state = envs.reset(seed=seed, options=options)[0], None
    for block in range(envs.episode_blocks):
        start = time.perf_counter()
        actions, state = _act(agent, seen, state, first=block == 0)
        seconds = time.perf_counter() - start
        try:
            following, reward, _, _, info = envs.step(actions)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None
        yield {"seen": seen, "seconds": seconds, "reward": reward} | info
        seen = following


def _act(agent: Any, observations: np.ndarray, state: Any, first: bool) -> tuple[Any, Any]:
    """Actions for a batch, from an agent with `predict` or a function of one observation."""
    if hasattr(agent, "predict"):
        if normaliser := vec_normalize_of(agent):
            observations = normaliser.normalize_obs(observations)
        starts = np.full(len(observations), first)
        return agent.predict(observations, state=state, episode_start=starts, deterministic=True)
    if not callable(agent):
        raise InputError(
            f"{agent!r} is not a policy. Give a function from an observation to an action, or an "
            "object with predict or block(link), such as load_agent(folder)."
        )
    return [agent(observation) for observation in observations], None


def vec_normalize_of(agent: Any) -> Any:
    """The `VecNormalize` that a Stable-Baselines3 model trains under, if any."""
    return getattr(agent, "get_vec_normalize_env", lambda: None)()


def play_protocol(protocol: Any, task: Task, episodes: EpisodeSet) -> Trace:
    result = protocols.on_episodes(
        protocol,
        episodes.seeds,
        task.scenario,
        part=episodes.part,
        first_block=episodes.first_block,
    )
    return charged(task.scenario, result.throughput, result.ris_on, result.pilots)


def charged(
    scenario: Scenario, throughput: np.ndarray, ris_on: np.ndarray, pilots: np.ndarray
) -> Trace:
    """The trace of blocks that were played outside an env, with the costs that it would charge."""
    reward = throughput - scenario.on_cost * ris_on - scenario.switch_cost * switches(ris_on)
    return Trace(reward=reward, throughput=throughput, ris_on=ris_on, pilots=pilots)


def switches(ris_on: np.ndarray) -> np.ndarray:
    """An episode starts OFF."""
    return np.diff(ris_on, prepend=False)
