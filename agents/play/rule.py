"""`Rule`: how every policy that is played in batches acts, and keeps a state."""

import contextlib
import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Self

import numpy as np

from bdris_gym.envs import env_attribute

# None, or a tuple of arrays with one row for each episode. A number stands for all rows.
State = Any


class Rule(ABC):
    """A function of the observations and of a state, with Stable-Baselines3's `predict`.

    The rule itself never changes as it plays, so one serves many episodes, threads and workers.
    """

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        """The state before the first block of episodes. `seeds` are for a rule's own draws."""
        return None

    @abstractmethod
    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        """The actions for (episodes, size) observations, and the state for the next block."""

    def is_memoryless(self) -> bool:
        """Whether it has no state, and no action changes its later observations.

        The blocks of an episode are then decided together, which is quicker.
        """
        return False

    def knows_site(self) -> bool:
        """Whether it may have learned what is fixed at one site, such as the feed."""
        return True

    def predict(
        self,
        observation: np.ndarray,
        state: State = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, State]:
        """The action for one observation, or the actions for a batch, and the next state."""
        observations, handed = np.atleast_2d(observation), state is not None
        memory = vars(self).setdefault("_memory", _Memory(None))
        state = state if handed else memory.kept(observations)
        if state is None or np.any(episode_start):
            fresh = self.start(observations, memory.seeds(len(observations)))
            state = fresh if state is None else _restarted(state, fresh, episode_start)
        actions, following = self.act(observations, state)
        if not handed and following is not None:
            memory.keep(observations, state, following)
        return (actions if np.ndim(observation) > 1 else np.asarray(actions[0])), following

    def following(self, env: Any) -> Self:
        """A copy that remembers by itself, for as long as `env` takes a step between two calls."""
        twin = copy.copy(self)
        vars(twin)["_memory"] = _Memory(env)
        return twin


def _restarted(state: State, fresh: State, starts: Any) -> State:
    return tuple(
        np.where(np.reshape(starts, (-1, *[1] * (np.ndim(old) - 1))), new, old)
        if np.ndim(old)
        else old
        for old, new in zip(state, fresh, strict=True)
    )


class _Memory:
    """A rule's state, for a caller that does not hand it back."""

    def __init__(self, env: Any) -> None:
        self._env, self._begun = env, 0
        self._states: dict[tuple[Any, ...], State] = {}  # before and after the last block

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memory, (None,)

    def seeds(self, count: int) -> range:
        self._begun += count
        return range(self._begun - count, self._begun)

    def kept(self, observations: np.ndarray) -> State:
        return self._states.get((observations.shape, *self._clock())) if self._states else None

    def keep(self, observations: np.ndarray, before: State, after: State) -> None:
        if clock := self._clock():
            *episode, block = observations.shape, *clock
            self._states = {(*episode, block): before, (*episode, block + 1): after}

    def _clock(self) -> tuple[Any, ...]:
        """Which episode and block it is."""
        env = scored_env() or self._env
        return () if getattr(env, "closed", False) else env_attribute(env, "bdris_clock") or ()


_scored: ContextVar[Any] = ContextVar("scored", default=None)


def scored_env() -> Any:
    """The env that is being played, for a rule that a user's own policy calls."""
    return _scored.get()


@contextlib.contextmanager
def scoring(env: Any) -> Iterator[None]:
    token = _scored.set(env)
    try:
        yield
    finally:
        _scored.reset(token)
