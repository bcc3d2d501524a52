"""`Task`: an env id with everything needed to make it."""

from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.envs import check_action_mode, track_scenario
from bdris_gym.errors import unknown
from bdris_gym.worlds import ScenarioSource, channel_file

SWITCH = "BDRIS-Switch-v0"
TRACK = "BDRIS-Track-v0"


@dataclass(frozen=True)
class Task:
    env: str
    scenario: Scenario
    action_mode: str = "combined"
    # Part of the task's identity, so that nothing tuned for a file outlives a change to it.
    channel_digest: str | None = field(init=False)

    def __post_init__(self) -> None:
        file = channel_file(self.scenario)
        object.__setattr__(self, "channel_digest", file.digest if file else None)

    def keywords(self) -> dict[str, Any]:
        """What `gym.make` needs beside the env id."""
        modes = {"action_mode": self.action_mode} if self.env == SWITCH else {}
        return {"scenario": self.scenario, **modes}

    def make(self, num_envs: int | None, part: str, **options: Any) -> Any:
        """A vector env, or a single env for None."""
        options |= self.keywords() | {"part": part}
        if num_envs is None:
            return gym.make(self.env, **options)
        return gym.make_vec(self.env, num_envs, **options)

    def switch(self, **changes: Any) -> "Task":
        """BDRIS-Switch-v0 in the same world, with the default actions."""
        return Task(SWITCH, self.scenario.replace(**changes))

    def shortened(self) -> "Task":
        """The task with its episodes cut short enough for repeated trials."""
        blocks = min(self.scenario.episode_blocks, 500)
        return replace(self, scenario=self.scenario.replace(episode_blocks=blocks))


def env_id(name: object) -> str:
    for known in (SWITCH, TRACK):
        if str(name).strip().lower().removeprefix("bdris_gym:") == known.lower():
            return known
    raise unknown("env", name, (SWITCH, TRACK))


def make_task(
    env: str, scenario: ScenarioSource, changes: dict[str, Any], action_mode: str = "combined"
) -> Task:
    env, action_mode = env_id(env), check_action_mode(action_mode)
    if env == TRACK and action_mode != "combined":
        raise InputError(f"{TRACK} has one set of actions. Leave action_mode out.")
    load = track_scenario if env == TRACK else load_scenario
    return Task(env, load(scenario, **changes), action_mode)
