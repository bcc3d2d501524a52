"""Plays policies and protocols on seeded episodes."""

import contextlib
import copy
import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError, Scenario, protocols
from bdris_gym.envs import env_attribute
from bdris_gym.errors import listed

from ..policies.foreign import as_choices, plain, predictions
from .episodes import EpisodeSet
from .task import Task
from .wrapped import WrappedEnvs, wrapped

BATCH = 250  # episodes that are played side by side
_FEWEST_TOGETHER = 4  # blocks of each episode. Fewer would not pay for stepping through them twice.
_MOST_AHEAD = 2**26  # values of the observations that are read ahead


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
        observations = np.atleast_2d(observation)
        if state is None:
            memory = vars(self).setdefault("_memory", _Memory(None))
            state = memory.kept(observations)
            actions, following = self.recall(observations, state, episode_start)
            memory.keep(observations, state, following)
        else:
            actions, following = self.recall(observations, state, episode_start)
        return (actions if np.ndim(observation) > 1 else np.asarray(actions[0])), following

    def following(self, env: Any) -> Self:
        """A copy that remembers by itself, for as long as `env` takes a step between two calls."""
        twin = copy.copy(self)
        vars(twin)["_memory"] = _Memory(env)
        return twin


class _Memory:
    """A rule's state, for a caller that does not hand it back."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._states: dict[tuple[Any, ...], Any] = {}  # before and after the last block

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memory, (None,)

    def kept(self, observations: np.ndarray) -> Any:
        return self._states.get((observations.shape, *self._clock())) if self._states else None

    def keep(self, observations: np.ndarray, before: Any, after: Any) -> None:
        if after is not None and (clock := self._clock()):
            *episode, block = observations.shape, *clock
            self._states = {(*episode, block): before, (*episode, block + 1): after}

    def _clock(self) -> tuple[Any, ...]:
        """Which episode and block it is. Inside a user's policy, the env that is scored counts."""
        env = _played.get() or self._env
        return () if getattr(env, "closed", False) else env_attribute(env, "bdris_clock") or ()


_played: ContextVar[Any] = ContextVar("played", default=None)
_watched: ContextVar[Scenario | None] = ContextVar("watched", default=None)


@contextlib.contextmanager
def watching(scenario: Scenario) -> Iterator[None]:
    """Inside, a network that is set up for another scenario is refused.

    One that is called inside a user's own policy is out of reach of `for_scenario`.
    """
    token = _watched.set(scenario)
    try:
        yield
    finally:
        _watched.reset(token)


def report_setup(keys: Mapping[str, Any]) -> None:
    """Tells whoever is `watching` which scenario keys the caller is set up for."""
    scenario = _watched.get()
    if scenario and (other := [f"{k}={v}" for k, v in keys.items() if getattr(scenario, k) != v]):
        raise InputError(
            f"One of your policies calls a network that is set up for {listed(other)}, unlike this "
            "scenario, and so would earn less than it could. Call network.for_scenario(scenario) "
            "in its place, or give pretrained the scenario's keys."
        )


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
    players: Mapping[str, Player],
    episodes: EpisodeSet,
    kept: Sequence[str] = (),
    advance: Callable[[int], None] = lambda blocks: None,
) -> dict[str, Trace]:
    """Plays batch after batch, and tells `advance` how many blocks each step has played."""
    keys = ("reward", "wrapped_reward", "throughput", *kept)
    parts: dict[str, list[Trace]] = {name: [] for name in players}
    for task in dict.fromkeys(player.task for player in players.values()):
        agents = {name: player.agent for name, player in players.items() if player.task == task}
        for name in [name for name in agents if not hasattr(agents[name], "predict")]:
            for steps in _one_after_another(agents.pop(name), task, episodes, name):
                kept = [key for key in keys if key in steps[0]]
                parts[name].append(Trace(**{k: np.array([[s[k] for s in steps]]) for k in kept}))
                advance(len(steps))
        for batch in episodes.batches(BATCH) if agents else ():
            for name, steps in _turns(agents, task, batch):
                rows = []
                for step in steps:
                    rows.append({key: step[key] for key in keys if key in step})
                    advance(len(batch))
                arrays = {key: np.stack([row[key] for row in rows], axis=1) for key in rows[0]}
                parts[name].append(Trace(**arrays))
    return {name: joined(each) for name, each in parts.items()}


def _one_after_another(
    function: Any, task: Task, episodes: EpisodeSet, name: str
) -> Iterator[list[dict[str, Any]]]:
    """The blocks of each episode, as in a user's own loop, since a function may keep a state."""
    bare = task.single(episodes.part).unwrapped
    env = wrapped(bare, task.wrapping) if task.wrapping else bare
    chooses = isinstance(env.action_space, spaces.Discrete)
    for each in episodes.batches(1):
        start = {key: values[0] for key, values in each.options().items()}
        seen, steps = env.reset(seed=each.seeds.start, options=start)[0], []
        with _playing(bare):
            for _ in range(episodes.blocks):
                action = plain(function(seen))
                try:
                    whole = type(action) is int or not chooses
                    seen, reward, _, _, info = env.step(action if whole else as_choices(action))
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                if task.wrapping:
                    seen = np.asarray(seen, np.float32)
                    steps.append(env.tap.info | {"wrapped_reward": float(reward)})
                else:
                    steps.append(info | {"reward": reward})
        yield steps


@contextlib.contextmanager
def _playing(env: Any) -> Iterator[None]:
    token = _played.set(env)
    try:
        yield
    finally:
        _played.reset(token)


def joined(parts: Sequence[Trace]) -> Trace:
    """One trace of the episodes of all."""
    return Trace(**{key: np.concatenate([vars(p)[key] for p in parts]) for key in vars(parts[0])})


def _turns(agents: dict[str, Any], task: Task, batch: EpisodeSet) -> Iterator[tuple[str, Any]]:
    """Each agent's `blocks`. They take turns on the same envs, which simulate an episode once."""
    envs, seed = task.make(len(batch), batch.part), batch.seeds.start
    ahead = [name for name, agent in agents.items() if _gains_from_looking_ahead(agent, envs)]
    options = batch.options() | {"keep": len(agents) > 1 or bool(ahead)}
    if ahead:
        idle = np.zeros(envs.single_action_space.shape)
        seen = np.array([step["seen"] for step in blocks(lambda _: idle, envs, seed, options)])
    for turn, (name, agent) in enumerate(agents.items()):
        if turn and task.wrapping:  # a wrapper may have learned from the last agent
            envs = task.make(len(batch), batch.part)
        acting = _decided_ahead(agent, seen) if name in ahead else agent
        yield name, blocks(acting, envs, seed, options, name)


def speaks_for(agent: Any, method: str) -> bool:
    """Whether a method is of the agent's own class, and so knows what its `predict` does.

    One that a user's wrapper passes on, or a subclass inherits, would leave their code out.
    """
    return method in vars(type(agent)) and "predict" not in getattr(agent, "__dict__", ())


def _gains_from_looking_ahead(agent: Any, envs: Any) -> bool:
    """Whether it is a memoryless rule, and too few episodes are played to fill its batches."""
    if isinstance(envs, WrappedEnvs) or not speaks_for(agent, "is_memoryless"):
        return False
    together = min(BATCH // envs.num_envs, envs.episode_blocks)
    values = envs.episode_blocks * math.prod(envs.observation_space.shape)
    return agent.is_memoryless() and together >= _FEWEST_TOGETHER and values <= _MOST_AHEAD


def _decided_ahead(rule: Rule, seen: np.ndarray) -> Any:
    """A stand-in that has the rule decide many of the (blocks, episodes, size) `seen` at once."""
    together = BATCH // seen.shape[1]
    groups = (seen[start : start + together] for start in range(0, len(seen), together))
    actions = (
        each for some in groups for each in np.split(rule.act(np.concatenate(some)), len(some))
    )
    return SimpleNamespace(predict=lambda *_, **__: (next(actions), None))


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
        with _playing(envs):
            actions, state = _act(agent, seen, state, first=block == 0)
        seconds = time.perf_counter() - start
        if isinstance(envs.single_action_space, spaces.Discrete):
            actions = as_choices(actions)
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
        return predictions(agent, observations, state, first)
    return [plain(agent(observation)) for observation in observations], None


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
