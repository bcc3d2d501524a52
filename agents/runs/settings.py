"""`RunSettings`: all that determines a run, and how it is resolved from what a user gives."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from bdris_gym import InputError, Scenario
from bdris_gym.errors import unknown
from bdris_gym.settings import Settings, Whole, anchor, read_settings_file
from bdris_gym.worlds import is_named

from ..episodes import MAX_SEED
from ..task import SWITCH, Task, env_id, make_task
from .hyperparameters import ALGORITHMS, DEFAULTS, Hyperparameters

RUN_KEYS = ("env", "algo", "seed", "steps", "scenario", "action_mode")
HYPERPARAMETER_KEYS = tuple(
    dict.fromkeys(key for kind in ALGORITHMS.values() for key in kind.model_fields)
)
KEYS = (*RUN_KEYS, *Scenario.model_fields, *HYPERPARAMETER_KEYS)

# For the keys that are newer than a stored run.
_DEFAULT_SCENARIO = Scenario().model_dump(mode="json")


class RunSettings(Settings):
    """The scenario stays a plain mapping, so that a run opens where its channel file is not."""

    env: Literal["BDRIS-Switch-v0", "BDRIS-Track-v0"]
    algo: Literal["ppo", "dqn"]
    seed: Whole = Field(ge=0, le=MAX_SEED)
    steps: Whole = Field(ge=1)
    action_mode: Literal["combined", "switch", "threshold"]
    scenario: dict[str, Any]
    hyperparameters: dict[str, Any]

    def task(self, **changes: Any) -> Task:
        return make_task(self.env, self.scenario, changes, self.action_mode)

    def checked_hyperparameters(self) -> Hyperparameters:
        return ALGORITHMS[self.algo](**self.hyperparameters)

    def flat(self) -> dict[str, Any]:
        """Every key on one level, as in an experiment file."""
        keys = self.model_dump(mode="json")
        scenario, hyperparameters = keys.pop("scenario"), keys.pop("hyperparameters")
        return keys | _DEFAULT_SCENARIO | scenario | hyperparameters


def resolve(keys: dict[str, Any]) -> RunSettings:
    """The settings of one run, from run, scenario and hyperparameter keys on one level."""
    for key in keys:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if keys.get("algo") is None:
        raise InputError("No algorithm is chosen. Give --algo ppo or --algo dqn.")
    algo = str(keys["algo"]).strip().lower()
    if algo not in ALGORITHMS:
        raise unknown("algo", keys["algo"], ALGORITHMS)
    env = env_id(keys.get("env", SWITCH))

    changes = {key: value for key, value in keys.items() if key in Scenario.model_fields}
    task = make_task(env, keys.get("scenario"), changes, keys.get("action_mode", "combined"))
    if algo == "dqn" and task.action_mode == "threshold":
        raise InputError(
            "DQN needs discrete actions, and action_mode threshold is continuous. "
            "Use --algo ppo, or action_mode combined or switch."
        )

    steps, hyperparameters = DEFAULTS[env, algo]
    for key in HYPERPARAMETER_KEYS:
        if key in keys:
            if key not in ALGORITHMS[algo].model_fields:
                raise InputError(f"{key} is not a setting of {algo.upper()}. Leave it out.")
            hyperparameters = hyperparameters | {key: keys[key]}
    resolved = {
        "env": env,
        "algo": algo,
        "seed": keys.get("seed", 0),
        "steps": keys.get("steps", steps),
        "action_mode": task.action_mode,
        "scenario": task.scenario.model_dump(mode="json"),
        "hyperparameters": ALGORITHMS[algo](**hyperparameters).model_dump(mode="json"),
    }
    return RunSettings(**resolved)


def first_difference(stored: RunSettings, wanted: RunSettings) -> str | None:
    """Why `wanted` is not a continuation of `stored`. The steps and a file's place may differ."""
    old, new = stored.flat(), wanted.flat()
    for key, value in old.items():
        moved = key == "channels" and None not in (value, new[key])
        if key != "steps" and not moved and new.get(key) != value:
            return f"it has {key} = {value}, not {new.get(key)}"
    return None


def read_experiment(path: Path) -> dict[str, Any]:
    """The file's keys, with the paths among them made relative to its folder."""
    keys = read_settings_file(path)
    sweep = keys.get("sweep")
    if isinstance(sweep, dict):
        for key in ("scenario", "channels"):
            if isinstance(sweep.get(key), list):
                sweep[key] = [_anchor({key: value}, path.parent)[key] for value in sweep[key]]
    return _anchor(keys, path.parent)


def _anchor(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    scenario = keys.get("scenario")
    if isinstance(scenario, dict):
        keys["scenario"] = anchor(scenario, folder)
    elif isinstance(scenario, str) and Path(scenario).suffix and not is_named(scenario):
        keys["scenario"] = str(folder / Path(scenario).expanduser())
    return anchor(keys, folder)
