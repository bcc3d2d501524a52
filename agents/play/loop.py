"""Plays policies on seeded episodes, and keeps what they earned."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bdris_gym import InputError

from .episodes import EpisodeSet
from .rule import Rule, State, scoring
from .task import Task
from .wrapped import WrappedEnvs, wrapped

BATCH = 250  # episodes that are played side by side
_FEWEST_TOGETHER = 4  # blocks of each episode. Fewer would not pay for stepping through them twice.
_MOST_AHEAD = 2**26  # values of the observations that are read ahead

Agent = Rule | Callable[[np.ndarray], Any]  # a function takes one observation
Step = dict[str, Any]


class Player(NamedTuple):
    """A policy, with the task whose observations and actions it speaks."""

    task: Task
    agent: Agent


class Trace(SimpleNamespace):
    """(episodes, blocks) arrays: the rewards, and whatever was kept of the env's `info`."""

    reward: np.ndarray
    throughput: np.ndarray
    wrapped_reward: np.ndarray | None = None  # under the user's wrappers
    los: np.ndarray | None = None


def joined(parts: Sequence[Trace]) -> Trace:
    """One trace of the episodes of all."""
    return Trace(**{key: np.concatenate([vars(p)[key] for p in parts]) for key in vars(parts[0])})


def play(
    players: Mapping[str, Player],
    episodes: EpisodeSet,
    kept: Sequence[str] = (),
    advance: Callable[[int], None] = lambda blocks: None,
) -> dict[str, Trace]:
    """Keeps those keys of `info`, and tells `advance` how many blocks each step has played."""
    keys = ("reward", "wrapped_reward", "throughput", *kept)

    def stacked(steps: Iterable[Step], count: int) -> dict[str, np.ndarray]:
        rows = []
        for step in steps:
            rows.append({key: step[key] for key in keys if key in step})
            advance(count)
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    parts: dict[str, list[Trace]] = {name: [] for name in players}
    rules: dict[Task, dict[str, Rule]] = {}
    for name, (task, agent) in players.items():
        if isinstance(agent, Rule):
            rules.setdefault(task, {})[name] = agent
            continue
        for steps in _one_after_another(agent, task, episodes, name):
            parts[name].append(Trace(**{k: v[None] for k, v in stacked(steps, 1).items()}))
    for task, alike in rules.items():
        for batch in episodes.batches(BATCH):
            for name, turn in _side_by_side(alike, task, batch):
                arrays = stacked(turn, len(batch)).items()
                parts[name].append(Trace(**{k: v.swapaxes(0, 1).copy() for k, v in arrays}))
    return {name: joined(each) for name, each in parts.items()}


def blocks(
    agent: Agent, envs: Any, seed: int, options: Any = None, name: str = ""
) -> Iterator[Step]:
    """Each block's `info` and `reward`, with what was `seen`, the `action` and its `seconds`."""
    rule = agent if isinstance(agent, Rule) else _EachAlone(agent)
    seen = envs.reset(seed=seed, options=options)[0]
    state = rule.start(seen, range(seed, seed + len(seen)))
    for _ in range(envs.episode_blocks):
        with scoring(envs):
            start = time.perf_counter()
            actions, state = rule.act(seen, state)
            seconds = time.perf_counter() - start
        following, reward, info = _step(envs, actions, name)
        yield {"seen": seen, "action": actions, "seconds": seconds, "reward": reward} | info
        seen = following


def _step(env: Any, action: Any, name: str) -> tuple[Any, Any, Step]:
    try:
        seen, reward, _, _, info = env.step(action)
    except InputError as error:
        raise InputError(f"{name}: {error}" if name else str(error)) from None
    return seen, reward, info


def _one_after_another(
    function: Callable[[np.ndarray], Any], task: Task, episodes: EpisodeSet, name: str
) -> Iterator[list[Step]]:
    """The blocks of each episode, as in a user's own loop, since a function may keep a state."""
    bare = task.single(episodes.part).unwrapped
    env = wrapped(bare, task.wrapping) if task.wrapping else bare
    for each in episodes.batches(1):
        start = {key: values[0] for key, values in each.options().items()}
        seen, steps = env.reset(seed=each.seeds.start, options=start)[0], []
        with scoring(bare):
            for _ in range(episodes.blocks):
                if task.wrapping and task.wrapping.scores_only:
                    action = env.tap.forced = function(env.tap.observation)
                else:
                    action = function(np.asarray(seen, np.float32))
                seen, reward, info = _step(env, action, name)
                if task.wrapping:
                    steps.append(env.tap.info | {"wrapped_reward": float(reward)})
                else:
                    steps.append(info | {"reward": reward})
        yield steps


def _side_by_side(
    rules: dict[str, Rule], task: Task, batch: EpisodeSet
) -> Iterator[tuple[str, Iterator[Step]]]:
    """Each rule's `blocks`. They take turns on the same envs, which simulate an episode once."""
    envs, seed = task.make(len(batch), batch.part), batch.seeds.start
    ahead = [name for name, rule in rules.items() if rule.is_memoryless() and _is_narrow(envs)]
    options = batch.options() | {"keep": len(rules) > 1 or bool(ahead)}
    if ahead:
        idle = Script([np.zeros(envs.action_space.shape)] * envs.episode_blocks)
        seen = np.array([step["seen"] for step in blocks(idle, envs, seed, options)])
    for turn, (name, rule) in enumerate(rules.items()):
        if turn and task.wrapping:  # a wrapper may have learned from the last rule
            envs = task.make(len(batch), batch.part)
        acting = Script(_decided_ahead(rule, seen)) if name in ahead else rule
        yield name, blocks(acting, envs, seed, options, name)


def _is_narrow(envs: Any) -> bool:
    """Whether too few episodes are played to fill a rule's batches."""
    if isinstance(envs, WrappedEnvs):
        return False
    together = min(BATCH // envs.num_envs, envs.episode_blocks)
    values = envs.episode_blocks * math.prod(envs.observation_space.shape)
    return together >= _FEWEST_TOGETHER and values <= _MOST_AHEAD


def _decided_ahead(rule: Rule, seen: np.ndarray) -> Iterator[np.ndarray]:
    """Each block's actions. The rule gets many of the (blocks, episodes, size) `seen` at once."""
    together = BATCH // seen.shape[1]
    for start in range(0, len(seen), together):
        some = seen[start : start + together]
        yield from np.split(rule.act(np.concatenate(some), None)[0], len(some))


class Script(Rule):
    """Plays the actions that it was given for each block, whatever it sees."""

    def __init__(self, actions: Iterable[np.ndarray]) -> None:
        self._actions = actions

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        return iter(self._actions)

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        return next(state), state


class _EachAlone(Rule):
    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self._function = function

    def act(self, observations: np.ndarray, state: State) -> tuple[Any, State]:
        return [self._function(observation) for observation in observations], None
