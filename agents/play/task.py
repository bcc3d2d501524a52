"""`Task`: an env id with everything needed to make it."""

from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym

from bdris_gym import InputError, Scenario
from bdris_gym.settings import FILE_KEYS
from bdris_gym.worlds import LONGEST_SAMPLED, digests

from .wrapped import WrappedEnvs, Wrapping

# The scenario keys whose files are split into parts.
RECORDING_KEYS = ("channels", "blockage_trace")
_TUNING_BLOCKS = 500


def tuning_length(scenario: Scenario) -> int:
    """Short episodes are quicker to try, but those of a user's world may change as they go on."""
    return min(scenario.episode_blocks, LONGEST_SAMPLED if scenario.world else _TUNING_BLOCKS)


@dataclass(frozen=True)
class Task:
    env: str
    scenario: Scenario
    action_mode: str = "combined"
    wrapping: Wrapping | None = None
    # Part of the task's identity, so that nothing tuned for a file outlives a change to it.
    digests: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if not self.digests:
            object.__setattr__(self, "digests", tuple(digests(self.scenario).items()))

    def check_files(self) -> None:
        """Refuses to go on if a file is not what it was. Call it after whatever has read them."""
        files = {key: digest for key, digest in self.digests if key in FILE_KEYS}
        now = digests(self.scenario) if files else {}
        for key, digest in files.items():
            if now[key] != digest:
                raise InputError(
                    f"{getattr(self.scenario, key)} changed while it was in use. Run this again "
                    "once nothing writes to it."
                )

    @property
    def changed_by_wrappers(self) -> bool:
        """Whether a policy sees or does anything else than in the env itself."""
        return self.wrapping is not None and not self.wrapping.rewards_only

    @property
    def has_users_code(self) -> bool:
        """A world or wrappers of the user's own, which another process may not be able to load."""
        return self.wrapping is not None or self.scenario.world is not None

    def make(self, num_envs: int, part: str, **options: Any) -> Any:
        """A vector env."""
        if self.wrapping:
            return WrappedEnvs([self.single(part) for _ in range(num_envs)], self.wrapping)
        return gym.make_vec(self.env, num_envs, **self._keywords(part), **options)

    def single(self, part: str) -> Any:
        """One env, with no wrappers."""
        return gym.make(self.env, **self._keywords(part))

    def shortened(self, episodes: int) -> tuple["Task", int]:
        """The task cut short to be played again and again, and how many of its episodes to play."""
        blocks = tuning_length(self.scenario)
        fewer = min(max(episodes * _TUNING_BLOCKS // blocks, 2), episodes)
        return self.changed({"episode_blocks": blocks}), fewer

    def changed(self, changes: dict[str, Any]) -> "Task":
        task = replace(self, scenario=self.scenario.replace(**changes), digests=())
        if not changes.keys() & set(FILE_KEYS):
            self.check_files()
        return task

    def _keywords(self, part: str) -> dict[str, Any]:
        mode = {} if self.action_mode == "combined" else {"action_mode": self.action_mode}
        return {"scenario": self.scenario, "part": part, **mode}
