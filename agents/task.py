"""`Task`: an env id with everything needed to make it."""

from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym

from bdris_gym import Scenario
from bdris_gym.worlds import digests

from .wrapped import WrappedEnvs, Wrapping

SWITCH = "BDRIS-Switch-v0"  # the paper's env, and the default
# The scenario keys whose files are split into parts.
RECORDING_KEYS = ("channels", "blockage_trace")


@dataclass(frozen=True)
class Task:
    env: str
    scenario: Scenario
    action_mode: str = "combined"
    wrapping: Wrapping | None = None
    # Part of the task's identity, so that nothing tuned for a file outlives a change to it.
    digests: tuple[tuple[str, str], ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digests", tuple(digests(self.scenario).items()))

    @property
    def changed_by_wrappers(self) -> bool:
        """Whether a policy sees or does anything else than in the env itself."""
        return self.wrapping is not None and not self.wrapping.rewards_only

    def make(self, num_envs: int, part: str, **options: Any) -> Any:
        """A vector env."""
        if self.wrapping:
            return WrappedEnvs([self.single(part) for _ in range(num_envs)], self.wrapping)
        return gym.make_vec(self.env, num_envs, **self._keywords(part), **options)

    def single(self, part: str) -> Any:
        """One env, with no wrappers."""
        return gym.make(self.env, **self._keywords(part))

    def switch(self, **changes: Any) -> "Task":
        """BDRIS-Switch-v0 in the same world, with the default actions and no wrappers."""
        return Task(SWITCH, self.scenario.replace(**changes))

    def trials(self, episodes: int) -> tuple["Task", int]:
        """The task cut short enough for repeated trials, and how many of its episodes to play.

        The later blocks of a user's world may differ from the first, so fewer, longer ones serve.
        """
        blocks = min(self.scenario.episode_blocks, 50_000 if self.scenario.world else 500)
        fewer = min(max(episodes * 500 // blocks, 2), episodes)
        return self.changed({"episode_blocks": blocks}), fewer

    def changed(self, changes: dict[str, Any]) -> "Task":
        return replace(self, scenario=self.scenario.replace(**changes))

    def _keywords(self, part: str) -> dict[str, Any]:
        mode = {} if self.action_mode == "combined" else {"action_mode": self.action_mode}
        return {"scenario": self.scenario, "part": part, **mode}
