"""`Task`: an env id with everything needed to make it."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import gymnasium as gym

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.envs import beam_scenario, check_action_mode, track_scenario
from bdris_gym.errors import unknown
from bdris_gym.worlds import ScenarioSource, digests

from .wrapped import WrappedEnvs, Wrapper

SWITCH = "BDRIS-Switch-v0"
TRACK = "BDRIS-Track-v0"
BEAM = "BDRIS-Beam-v0"
_LOADERS = {SWITCH: load_scenario, TRACK: track_scenario, BEAM: beam_scenario}
# The scenario keys whose files are split into parts.
RECORDING_KEYS = ("channels", "blockage_trace")


@dataclass(frozen=True)
class Task:
    env: str
    scenario: Scenario
    action_mode: str = "combined"
    wrappers: tuple[Wrapper, ...] = ()
    # Part of the task's identity, so that nothing tuned for a file outlives a change to it.
    digests: tuple[tuple[str, str], ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digests", tuple(digests(self.scenario).items()))

    @property
    def reference(self) -> str:
        """The baseline that reports compare with."""
        return "closed_form" if self.env == BEAM else "neyman_pearson"

    @property
    def gap(self) -> tuple[str, str]:
        """The rows of a report that have closed none of the gap, and all of it."""
        if self.env == BEAM:
            return "random", "optimiser"
        return self.reference, "best_codeword" if self.env == TRACK else "oracle"

    def make(self, num_envs: int, part: str, **options: Any) -> Any:
        """A vector env."""
        options |= {"scenario": self.scenario, "part": part}
        options |= {"action_mode": self.action_mode} if self.env == SWITCH else {}
        if self.wrappers:
            return WrappedEnvs(lambda: gym.make(self.env, **options), self.wrappers, num_envs)
        return gym.make_vec(self.env, num_envs, **options)

    def wrappers_keep_actions(self) -> bool:
        wrapped, bare = (task.make(1, "all") for task in (self, replace(self, wrappers=())))
        return bool(wrapped.single_action_space == bare.single_action_space)

    def switch(self, **changes: Any) -> "Task":
        """BDRIS-Switch-v0 in the same world, with the default actions and no wrappers."""
        return Task(SWITCH, self.scenario.replace(**changes))

    def shortened(self) -> "Task":
        """The task with its episodes cut short enough for repeated trials."""
        blocks = min(self.scenario.episode_blocks, 500)
        return self.changed({"episode_blocks": blocks})

    def changed(self, changes: dict[str, Any]) -> "Task":
        return replace(self, scenario=self.scenario.replace(**changes))


class Origin(NamedTuple):
    """What a loaded run was trained on, so that an evaluation can notice a misfit."""

    recordings: dict[str, tuple[str, str]]  # by scenario key: the path and the digest
    wrappers: str | None = None  # their names, if they change observations or actions


def known_env(name: object) -> str:
    for known in _LOADERS:
        if str(name).strip().lower().removeprefix("bdris_gym:") == known.lower():
            return known
    raise unknown("env", name, _LOADERS)


def make_task(
    env: str,
    scenario: ScenarioSource,
    changes: dict[str, Any],
    action_mode: str = "combined",
    wrappers: Any = None,
) -> Task:
    env, action_mode = known_env(env), check_action_mode(action_mode)
    if env != SWITCH and action_mode != "combined":
        raise InputError(f"{env} has one set of actions. Leave action_mode out.")
    if not isinstance(wrappers, list | tuple | None):
        raise InputError(f"wrappers cannot be {wrappers!r}. From Python, give a list of them.")
    return Task(env, _LOADERS[env](scenario, **changes), action_mode, tuple(wrappers or ()))
