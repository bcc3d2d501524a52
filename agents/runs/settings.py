"""`RunSettings`: all that determines a run, and how it is resolved from what a user gives."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.errors import name_of, unknown
from bdris_gym.settings import FILE_KEYS, Settings, Whole, anchor, names_file, read_settings_file
from bdris_gym.worlds import is_named

from ..episodes import MAX_SEED
from ..task import BEAM, SWITCH, Task, known_env, make_task
from .hyperparameters import (
    ALGORITHMS,
    LIBRARY_CLASSES,
    TRAINER_KEYS,
    TUNED_KEYS,
    algorithm_name,
    family,
    own_keys,
    resolve_hyperparameters,
)

RUN_KEYS = ("env", "algo", "seed", "steps", "scenario", "action_mode", "wrappers", "mix")
_SHARED: tuple[str, ...] = (
    *FILE_KEYS,
    "world",
    "episode_blocks",
    "switch_cost",
    "num_antennas",
    "num_users",
)
_SHARED += ("num_elements", "group_size")
# For the keys that are newer than a stored run.
_DEFAULT_SCENARIO = Scenario().model_dump(mode="json")


class RunSettings(Settings):
    """The scenario stays a plain mapping, so that a run opens where its channel file is not."""

    env: Literal["BDRIS-Switch-v0", "BDRIS-Track-v0", "BDRIS-Beam-v0"]
    algo: str
    seed: Whole = Field(ge=0, le=MAX_SEED)
    steps: Whole = Field(ge=1)
    action_mode: Literal["combined", "switch", "threshold"]
    scenario: dict[str, Any]
    hyperparameters: dict[str, Any]
    mix: list[dict[str, Any]] = Field(default=[])  # changes to the scenario, each trained on
    # The user's own classes, functions and objects, by key. Only their names are stored.
    own: dict[str, str] = Field(default={})
    objects: dict[str, Any] = Field(default={}, exclude=True)

    @model_validator(mode="after")
    def _check_stored(self) -> Self:
        if self.algo not in LIBRARY_CLASSES and "algo" not in self.own:
            raise unknown("algo", self.algo, ALGORITHMS)
        limits = ALGORITHMS.get(self.algo, ALGORITHMS["ppo"])
        keys = limits.model_fields if self.algo in ALGORITHMS else TRAINER_KEYS
        limits(**{key: self.hyperparameters[key] for key in keys if key not in self.own})
        return self

    def task(self, **changes: Any) -> Task:
        world, wrappers = (self.object(key) for key in ("world", "wrappers"))
        changes |= {"world": world} if world else {}
        return make_task(self.env, self.scenario, changes, self.action_mode, wrappers)

    def training_tasks(self) -> list[Task]:
        task = self.task()
        return [task.changed(changes) for changes in self.mix] or [task]

    def object(self, key: str) -> Any:
        """What the user gave as `key`, or None if the run has no such part."""
        if key in self.own and key not in self.objects:
            raise InputError(
                f"The run has its own {key}, {self.own[key]}, of which a run folder keeps only the "
                f"name. Give {key}=… again, from Python."
            )
        return self.objects.get(key)

    def relocated(self, paths: dict[str, str]) -> Self:
        """The same run, with some of its files in other places."""
        return self.model_copy(update={"scenario": self.scenario | paths})

    def flat(self) -> dict[str, Any]:
        """Every key on one level, as in an experiment file."""
        keys = self.model_dump(mode="json")
        scenario, hyperparameters, own = map(keys.pop, ("scenario", "hyperparameters", "own"))
        return keys | _DEFAULT_SCENARIO | scenario | hyperparameters | own


def resolve(keys: dict[str, Any]) -> RunSettings:
    """The settings of one run, from run, scenario and hyperparameter keys on one level."""
    common = (*RUN_KEYS, *Scenario.model_fields)
    given = {key: value for key, value in keys.items() if key not in common}
    name, env = algorithm_name(keys.get("algo")), known_env(keys.get("env", SWITCH))
    algo = name if name in LIBRARY_CLASSES else keys["algo"]
    for key in given:
        if key not in known_keys(algo, tuned=True) and key not in known_keys(algo):
            if key in TUNED_KEYS:
                raise InputError(f"{key} is not a setting of {name.upper()}. Leave it out.")
            raise unknown("key", key, (*common, *known_keys(algo)))

    changes = {key: value for key, value in keys.items() if key in Scenario.model_fields}
    continuous = family(algo) in ("sac", "td3")
    mode = keys.get("action_mode", "threshold" if continuous and env == SWITCH else "combined")
    task = make_task(env, keys.get("scenario"), changes, mode, keys.get("wrappers"))
    steps, hyperparameters, objects = resolve_hyperparameters(env, algo, given, task.scenario)
    mix = _resolve_mix(task, keys.get("mix", []), hyperparameters["n_envs"])
    if name in ALGORITHMS and name != "ppo" and not task.wrappers:
        _check_actions(name, continuous, task)

    parts = {"world": task.scenario.world, "wrappers": task.wrappers, "algo": algo}
    objects |= {key: part for key, part in parts.items() if part and not isinstance(part, str)}
    resolved = {
        "env": env,
        "algo": name,
        "seed": keys.get("seed", 0),
        "steps": keys.get("steps", steps),
        "action_mode": task.action_mode,
        "scenario": task.scenario.model_dump(mode="json"),
        "hyperparameters": hyperparameters,
        "mix": mix,
        "own": {key: name if key == "algo" else name_of(part) for key, part in objects.items()},
        "objects": objects,
    }
    return RunSettings(**resolved)


def known_keys(algo: Any, tuned: bool = False) -> set[str]:
    """The algorithm's hyperparameters. Those that are `tuned` are known without importing it."""
    if tuned:
        return set(ALGORITHMS[algo].model_fields if algo in ALGORITHMS else TRAINER_KEYS)
    return {*own_keys(algo), *TRAINER_KEYS}


def _resolve_mix(task: Task, mix: Any, num_envs: int) -> list[dict[str, Any]]:
    """The keys that each member changes. A name or a file stands for the keys that it sets."""
    if not isinstance(mix, list | tuple) or not all(isinstance(m, str | Path | dict) for m in mix):
        raise InputError("Give mix as a list of names or of changes: [paper, {noise_dbw: -90}].")
    if len(mix) > num_envs:
        raise InputError(f"The mix has {len(mix)} members, for {num_envs} envs. Raise n_envs.")
    resolved = []
    for number, member in enumerate(mix, start=1):
        try:
            plain = isinstance(member, dict) and "base" not in member
            changes = member if plain else load_scenario(member).given()
            changed = task.changed(changes)
            if key := next((k for k in _SHARED if _kind(changed, k) != _kind(task, k)), None):
                raise InputError(f"All members share one {key}. Set it outside the mix.")
        except InputError as error:
            raise InputError(f"Member {number} of the mix: {error}") from None
        resolved.append(
            changed.scenario.model_dump(mode="json", include=changes.keys() - FILE_KEYS)
        )
    return resolved


def _kind(task: Task, key: str) -> Any:
    """What one network and one run folder need to be alike in a mix."""
    if key in ("num_elements", "group_size") and task.env != BEAM:
        return None
    value = getattr(task.scenario, key)
    return bool(value) if key == "switch_cost" else value


def _check_actions(name: str, continuous: bool, task: Task) -> None:
    offered = task.env == BEAM or task.action_mode == "threshold"
    if continuous and not offered:
        raise InputError(
            f"{name.upper()} needs continuous actions, and these are discrete. "
            f"Use --algo ppo or dqn, or {SWITCH} with action_mode threshold."
        )
    if not continuous and task.env == BEAM:
        raise InputError(f"DQN needs discrete actions, and {BEAM} sets a matrix. Use ppo or sac.")
    if not continuous and offered:
        raise InputError(
            "DQN needs discrete actions, and action_mode threshold is continuous. "
            "Use --algo ppo, or action_mode combined or switch."
        )


def first_difference(stored: RunSettings, wanted: RunSettings) -> str | None:
    """Why `wanted` is not a continuation of `stored`. The steps and a file's place may differ."""
    old, new = stored.flat(), wanted.flat()
    for key in old | new:
        moved = names_file(key, old.get(key)) and names_file(key, new.get(key))
        if key != "steps" and not moved and new.get(key) != old.get(key):
            return f"it has {key} = {old.get(key)}, not {new.get(key)}"
    return None


def read_experiment(path: Path) -> dict[str, Any]:
    """The file's keys, with the paths among them made relative to its folder."""
    keys = read_settings_file(path)
    sweep = keys.get("sweep")
    if isinstance(sweep, dict):
        for key in ("scenario", *FILE_KEYS):
            if isinstance(sweep.get(key), list):
                sweep[key] = [_anchor({key: value}, path.parent)[key] for value in sweep[key]]
    return _anchor(keys, path.parent)


def _anchor(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "scenario" in keys:
        keys["scenario"] = _anchor_scenario(keys["scenario"], folder)
    if isinstance(keys.get("mix"), list):
        keys["mix"] = [_anchor_scenario(member, folder) for member in keys["mix"]]
    return anchor(keys, folder)


def _anchor_scenario(scenario: Any, folder: Path) -> Any:
    if isinstance(scenario, str) and Path(scenario).suffix and not is_named(scenario):
        return str(folder / Path(scenario).expanduser())
    return anchor(scenario, folder) if isinstance(scenario, dict) else scenario
