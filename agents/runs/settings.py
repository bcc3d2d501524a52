"""`RunSettings`: all that determines a run, and how it is resolved from what a user gives.

A hyperparameter has the last of these values that exists:

1. the default in its learner's limits;
2. the default that the env's record has tuned for the algorithm and the scenario;
3. on resuming, what the run has stored;
4. what the user gives, where flags and keywords win over an experiment file.
"""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bdris_gym import InputError, InputWarning, load_scenario
from bdris_gym.errors import count_of, name_of, unknown
from bdris_gym.settings import (
    FILE_KEYS,
    IN_DBM,
    KEY_NAMES,
    PER_LINK,
    SPELLINGS,
    Settings,
    Whole,
    anchor,
    earlier_rules,
    layered,
    names_file,
    read_settings_file,
    respelled,
)
from bdris_gym.worlds import StoredScenario

from ..envs import ENVS, make_task, record_of
from ..learners import LEARNERS, OWN, algorithm_name, keys_of, learner_of
from ..learners.learner import Keys, Learner, is_plain
from ..play.episodes import MAX_SEED
from ..play.task import Task
from .formats import as_arrays
from .migrate import (
    DEFAULT_SCENARIO,
    Replaced,
    as_begun,
    in_earlier_format,
    in_force,
    trace_as_begun,
)

# All keys but these are hyperparameters.
_RUN_KEYS = ("env", "algo", "seed", "scenario", "action_mode", "wrappers", "mix")
COMMON_KEYS = (*_RUN_KEYS, *KEY_NAMES)


class RunSettings(Settings):
    """The scenario stays a plain mapping, so that a run opens where its channel file is not."""

    env: str
    algo: str
    seed: Whole = Field(ge=0, le=MAX_SEED)
    steps: Whole = Field(ge=1)
    action_mode: Literal["combined", "switch", "threshold"]
    scenario: dict[str, Any]
    hyperparameters: dict[str, Any]
    mix: list[dict[str, Any]] = Field(default=[])  # changes to the scenario, each trained on
    # For migrate.py: the mix as format 2 read it, and the hyperparameters left to their defaults.
    former_mix: list[dict[str, Any]] | None = Field(default=None, exclude=True)
    defaulted: set[str] = Field(default=set(), exclude=True)
    # The user's own classes, functions and objects, by key. Only their names are stored.
    own: dict[str, str] = Field(default={})
    objects: dict[str, Any] = Field(default={}, exclude=True)
    device: str | None = Field(default=None, exclude=True)  # of this training, and not of the run

    @field_validator("scenario")
    @classmethod
    def _mark(cls, scenario: dict[str, Any]) -> StoredScenario:
        return StoredScenario(scenario)

    @model_validator(mode="after")
    def _check_stored(self) -> Self:
        record_of(self.env)
        if "algo" not in self.own:
            learner = learner_of(algorithm_name(self.algo), self.env)
            stored = self.hyperparameters | {"steps": self.steps} | dict.fromkeys(self.own, object)
            Learner.settle(learner, {key: stored[key] for key in learner.limits.model_fields}, {})
        return self

    def task(self, wrapped: bool = True) -> Task:
        """Wrappers are slow to try, so leave them out where only the scenario matters."""
        world, wrappers = self.object("world"), self.object("wrappers") if wrapped else None
        changes = {"world": world} if world else {}
        return make_task(self.env, self.scenario, changes, self.action_mode, wrappers)

    def members(self, task: Task) -> list[Task]:
        """What is trained on: the mix's changes to `task`, or `task` itself."""
        with earlier_rules():  # a stored member lists each key that it changes
            return [task.changed(changes) for changes in self.mix] or [task]

    def learner(self) -> Learner:
        return learner_of(self.object("algo") or self.algo, self.env)

    def try_start(self) -> None:
        """Refuses what a learner can tell beforehand, so that bad input writes nothing."""
        learner = self.learner()
        learner.start(self.learner_keys(), self.members(self.task()))
        as_arrays(learner.weights()[0])

    def learner_keys(self, only: Collection[str] | None = None) -> Keys:
        """What the learner is told. Of the user's objects, `only` those named need be at hand."""
        wanted = self.own if only is None else {*only, *self.objects}
        own = [key for key in self.own if key not in COMMON_KEYS and key in wanted]
        objects = {key: self.object(key) for key in own}
        for key in objects.keys() & self.hyperparameters.keys():
            objects[key] = self.hyperparameters[key] | objects[key]
        objects |= {"device": self.device} if self.device else {}
        return self.hyperparameters | objects | {"steps": self.steps, "seed": self.seed}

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
        return self.model_copy(update={"scenario": StoredScenario(self.scenario | paths)})

    def flat(self) -> dict[str, Any]:
        """Every key on one level, as in an experiment file."""
        keys = self.model_dump(mode="json")
        scenario, hyperparameters, own = map(keys.pop, ("scenario", "hyperparameters", "own"))
        return keys | DEFAULT_SCENARIO | scenario | hyperparameters | own


def resolve(keys: Keys, stored: RunSettings | None = None, begun: bool = False) -> RunSettings:
    """The settings of one run, from keys on one level, laid over those of a `stored` run.

    `begun` says that it belongs to a study which is stored already.
    """
    if not stored:
        return _resolve(keys, None, begun)
    if not keys.keys() & {*KEY_NAMES, "scenario", "mix"}:  # so all that is played is as stored
        with earlier_rules():
            return _resolve(keys, stored, begun)
    return as_begun(lambda: _resolve(keys, stored, begun), stored)


def _resolve(keys: Keys, stored: RunSettings | None, begun: bool) -> RunSettings:
    keys = respelled(in_force(keys))
    device = keys.pop("device", None)
    if stored:
        kept = stored.model_dump(mode="json", include=set(COMMON_KEYS))
        again = stored.model_copy(update={"objects": keys})
        keys = kept | {key: again.object(key) for key in stored.own} | keys
    name, record = algorithm_name(keys.get("algo")), record_of(keys.get("env", ENVS[0].id))
    learner = learner_of(keys["algo"] if name.startswith(OWN) else name, record.id)
    given = {key: value for key, value in keys.items() if key not in COMMON_KEYS}
    _check_keys(name, record.id, given, learner.known_keys())
    device = None if device is None else learner.checked_device(str(device).strip().lower())

    changes = {key: value for key, value in keys.items() if key in KEY_NAMES}
    if stored or begun:
        changes |= trace_as_begun(record.load_scenario(keys.get("scenario"), **changes))
    continuous = record.continuous_mode if learner.needs_continuous_actions else None
    mode = keys.get("action_mode", continuous or "combined")
    task = make_task(record.id, keys.get("scenario"), changes, mode, keys.get("wrappers"))

    if stored and stored.algo == name:
        defaults = stored.hyperparameters | {"steps": stored.steps}
    else:
        defaults = learner.defaults(task)
    values = learner.settle(defaults, given)
    sizes = () if learner.mixes_sizes else (*record.size_keys, "num_users", "episode_blocks")
    shared = (*FILE_KEYS, "world", "switch_cost", *record.own_keys, *sizes)
    mix, former_mix = _resolve_mix(task, keys.get("mix", []), changes, shared)
    if len(mix) > values["n_envs"] and not learner.mixes_sizes:
        raise InputError(
            f"The mix has {len(mix)} members, for {count_of(values['n_envs'], 'env')}. "
            "Raise n_envs."
        )

    parts = {"world": task.scenario.world, "wrappers": keys.get("wrappers"), "algo": learner.algo}
    objects = {key: value for key, value in (values | parts).items() if not is_plain(value)}
    resolved = {
        "env": record.id,
        "algo": name,
        "seed": keys.get("seed", 0),
        "steps": values.pop("steps"),
        "action_mode": task.action_mode,
        "scenario": task.scenario.model_dump(mode="json"),
        "hyperparameters": _plain_part(values),
        "mix": mix,
        "former_mix": former_mix,
        "defaulted": values.keys() - given.keys(),
        "own": {key: name if key == "algo" else name_of(part) for key, part in objects.items()},
        "objects": objects,
        "device": device,
    }
    return RunSettings(**resolved)


def _check_keys(name: str, env: str, given: Keys, known: set[str]) -> None:
    for key in given:
        if key in known:
            continue
        if key in ("n_timesteps", "total_timesteps", "timesteps"):
            raise InputError(f"Unknown key {key!r}. Did you mean 'steps'?")
        if any(key in keys_of(other) for other in LEARNERS):
            where = f" in {env}" if name in LEARNERS and key in keys_of(name) else ""
            raise InputError(f"{key} is not a setting of {name.upper()}{where}. Leave it out.")
        raise unknown("key", key, (*COMMON_KEYS, *known))


def _plain_part(values: Keys) -> Keys:
    """What JSON can hold. Of a mapping that holds objects, that is its other entries."""
    kept = {k: _plain_part(v) if isinstance(v, dict) else v for k, v in values.items()}
    return {key: value for key, value in kept.items() if is_plain(value)}


def _resolve_mix(
    task: Task, mix: Any, changes: Keys, shared: tuple[str, ...]
) -> tuple[list[Keys], list[Keys]]:
    """What each member changes of the run's scenario, and which of those keys it sets itself."""
    if not isinstance(mix, list | tuple) or not all(isinstance(m, str | Path | dict) for m in mix):
        raise InputError("Give mix as a list of names or of changes: [paper, {noise_dbw: -90}].")
    resolved, set_by_member = [], []
    for number, member in enumerate(mix, start=1):
        try:
            named = not isinstance(member, dict) or "base" in member
            own = _named_member(member, changes) if named else respelled(member)
            kept = {SPELLINGS.get(key, key) for key in (*own, *changes)}
            undone = _undone(task, kept, shared) if named else {}
            # Undoing a key of all links must not undo a link's own that is set beside the mix.
            links = (each for key in PER_LINK.keys() & undone.keys() for each in PER_LINK[key])
            beside = {key: changes[key] for key in links if key in changes}
            changed = task.changed(layered(beside | undone, own))
            for key in shared:
                # Any switch_cost above zero gives the same observation, and under ue_memory any.
                pair = [getattr(each.scenario, key) for each in (task, changed)]
                alike = all(pair) or ("ue_memory" in shared and task.scenario.ue_memory)
                if pair[0] != pair[1] and not (key == "switch_cost" and alike):
                    raise InputError(f"All members share one {key}. Set it outside the mix.")
            if (
                "num_users" in shared
                and task.scenario.takes_precoder != changed.scenario.takes_precoder
            ):
                raise InputError("precoder=action lengthens the action. Set it outside the mix.")
        except InputError as error:
            raise InputError(f"Member {number} of the mix: {error}") from None
        keys = changed.scenario.model_dump(mode="json", exclude=set(FILE_KEYS))
        before = task.scenario.model_dump(mode="json")
        follow = [key for key in keys if keys[key] != before[key]]  # such as a replaced link's K
        resolved.append({key: keys[key] for key in keys if key in (*undone, *own, *follow)})
        replaced = [key for key in follow if key not in undone]
        set_by_member.append({key: keys[key] for key in keys if key in (*own, *replaced)})
    return resolved, set_by_member


def _named_member(member: Any, changes: Keys) -> Keys:
    """Its keys. A key of all links beside the mix lies over its scenario as over any other."""
    own = load_scenario(member).given()
    beside = dict.fromkeys(PER_LINK.keys() & changes.keys() - own.keys())
    kept = {*layered(own, beside), *(member if isinstance(member, dict) else ())}
    return {key: value for key, value in own.items() if key in kept}


def _undone(task: Task, kept: Collection[str], shared: tuple[str, ...]) -> Keys:
    """A named member is that scenario, so the keys of the run's own return to their defaults."""
    default = record_of(task.env).load_scenario("near_surface")
    differ = [key for key, value in default if value != getattr(task.scenario, key)]
    if taken := [key for key in differ if key not in kept and key in shared]:
        warnings.warn(
            f"A named member of the mix takes {', '.join(taken)} from the run's scenario, since "
            "all members share that. Set it beside the mix if you mean it.",
            InputWarning,
            stacklevel=1,
        )
    return {key: getattr(default, key) for key in differ if key not in (*kept, *shared)}


def first_difference(stored: RunSettings, wanted: RunSettings, earlier: bool) -> str | None:
    """Why `wanted` is not a continuation of `stored`, which may be of an `earlier` format.

    The steps and a file's place may differ.
    """
    old, new = stored.flat(), in_earlier_format(wanted, stored) if earlier else wanted.flat()
    for key in old | new:
        moved = names_file(key, old.get(key)) and names_file(key, new.get(key))
        if key != "steps" and not moved and new.get(key) != old.get(key):
            return f"it has {key} = {old.get(key)}, not {new.get(key)}"
    return None


def read_experiment(path: Path, given: Keys | None = None) -> dict[str, Any]:
    """The file's keys, with their paths made relative to its folder, under those `given`."""

    def anchored(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: anchored(name, each) for name, each in value.items()}
        if isinstance(value, list):  # a mix, or the values of a sweep
            return [anchored(key, each) for each in value]
        if key in ("scenario", "mix") and value and Path(value).suffix:
            return str(path.parent / Path(value).expanduser())
        return anchor({key: value}, path.parent)[key]

    keys = anchored("", read_settings_file(path))
    try:
        with earlier_rules():  # whether today's apply is for `resolve` to say
            respelled(keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    later = {IN_DBM.get(key, key) for key in given or {}}
    keys = {key: value for key, value in keys.items() if IN_DBM.get(key, key) not in later}
    links = {key: Replaced(keys[key]) for key in PER_LINK["rician_k"] if key in keys}
    return links | layered(keys, given or {})
