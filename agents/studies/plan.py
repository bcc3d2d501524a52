"""Expands a study into its runs, and keeps the list of them in the study's folder."""

import contextlib
import functools
import hashlib
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bdris_gym import InputError
from bdris_gym.output.files import write_json
from bdris_gym.output.text import distinct_name
from bdris_gym.settings import SPELLINGS, earlier_rules, names_file, refuse_set_and_swept, spelled

from ..learners import algorithm_name, learner_of
from ..runs.folder import RunFolder
from ..runs.formats import FORMAT_VERSION, STUDY_FILE, damaged, read_versioned
from ..runs.migrate import study_as_begun, upgraded
from ..runs.replacing import draft_of
from ..runs.settings import COMMON_KEYS, RunSettings, resolve

MAX_RUNS = 10_000
# A plan waits under this name until one of its runs has finished, so that an older study in the
# folder can be evaluated for as long as the new one has nothing to show.
_NEXT_FILE = f".next.{STUDY_FILE}"


class StudyRun(NamedTuple):
    name: str  # of its folder
    point: dict[str, Any]  # the swept keys and their values
    settings: RunSettings
    replaces: str | None = None  # the `mark_of` an older study's run that its folder may still hold

    def is_finished(self, study: Path) -> bool:
        folder = RunFolder(study / self.name)
        return folder.is_finished() and mark_of(folder) != self.replaces


def mark_of(folder: RunFolder) -> str | None:
    """Runs with one mark have the same settings, input files and packages."""
    manifest = folder.manifest
    return hashlib.sha256(manifest.read_bytes()).hexdigest() if manifest.exists() else None


def is_study(keys: dict[str, Any]) -> bool:
    return "sweep" in keys or any(isinstance(keys.get(key), list) for key in ("algo", "seed"))


def point_of(name: str) -> str:
    """A run's name without its seed."""
    return name.rstrip("0123456789")


def plan_study(keys: dict[str, Any], folder: Path | None = None) -> list[StudyRun]:
    """One run for each algorithm, each combination of swept values and each seed.

    They go on from whatever the study's `folder` holds.
    """
    keys = dict(keys)
    sweep = keys.pop("sweep", {})
    if not isinstance(sweep, dict):
        raise InputError("sweep must map keys to lists. Indent a line such as 'on_cost: [0, 1]'.")
    for key in sweep:
        if key in ("env", "algo", "seed", "steps", "mix"):
            raise InputError(f"{key} cannot be swept. Give algo and seed as lists outside sweep.")
        refuse_set_and_swept(key, {*keys, *sweep.keys() - {key}})
    algos, seeds = (
        value if isinstance(value, list) else [value]
        for value in (keys.pop("algo", None), keys.pop("seed", 0))
    )
    axes = {**sweep, "algo": algos, "seed": seeds}
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{key} needs a list of values. Write them as [a, b, c].")
    if (count := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"The study has {count:,} runs, over the limit of {MAX_RUNS:,}. Split it.")

    begun = folder is not None and (folder / STUDY_FILE).exists()

    def planned(combination: tuple[Any, ...]) -> StudyRun:
        chosen = dict(zip(axes, combination, strict=True))
        _check_device((keys | chosen).get("device"))
        settings = resolve(_for_algorithm(keys | chosen, algos), begun=begun)
        point = {key: _label(key, chosen[key], sweep[key], settings) for key in sweep}
        parts = [settings.algo, *(f"{key}={value}" for key, value in point.items())]
        name = re.sub(r"[^\w.=+-]+", "-", "_".join([*parts, f"seed={settings.seed}"]))
        return StudyRun(name, point, settings)

    def read(combination: tuple[Any, ...]) -> tuple[str, RunSettings]:
        run = planned(combination)
        return point_of(run.name), run.settings

    grid = list(itertools.product(*axes.values()))
    earlier = [False] * len(grid)
    if folder and (stored := _stored_points(folder)):
        earlier = study_as_begun([functools.partial(read, each) for each in grid], stored)
    runs: dict[str, StudyRun] = {}
    for combination, is_earlier in zip(grid, earlier, strict=True):
        with earlier_rules() if is_earlier else contextlib.nullcontext():
            run = planned(combination)
        if run.name in runs:
            raise InputError(
                f"The study lists the run {run.name} twice. Remove the repeated value."
            )
        runs[run.name] = run
    return list(runs.values())


def _stored_points(folder: Path) -> Mapping[str, RunSettings]:
    """The settings of one run of each point. A draft goes before the run that it is to replace."""
    runs = {path.name: RunFolder(path) for path in sorted(folder.glob("*seed=*"))}
    drafts = {name: draft_of(run) for name, run in runs.items()}
    stored: dict[str, RunSettings] = {}
    for name, run in (*drafts.items(), *runs.items()):
        if point_of(name) not in stored:
            with contextlib.suppress(InputError):  # a damaged run is refused later
                stored[point_of(name)] = run.settings()
    return stored


def _check_device(device: object) -> None:
    if str(device).strip().lower() not in ("none", "cpu", "auto"):
        raise InputError(
            f"A study trains each run on one core of the CPU, not on {device}. Leave device out, "
            "or train the runs one by one."
        )


def write_plan(folder: Path, runs: list[StudyRun]) -> None:
    listed = [run._asdict() | {"settings": run.settings.model_dump(mode="json")} for run in runs]
    name = _NEXT_FILE if (folder / STUDY_FILE).exists() else STUDY_FILE
    write_json(folder / name, {"format_version": FORMAT_VERSION, "runs": listed})


def settle_plan(folder: Path) -> None:
    """Drops the older plan if the next has come into force."""
    with contextlib.suppress(InputError):  # a damaged one is about to be written again
        if (path := _plan_in_force(folder)).name == _NEXT_FILE:
            path.replace(folder / STUDY_FILE)


def read_plan(folder: Path) -> list[StudyRun]:
    return _read(_plan_in_force(folder))


def _plan_in_force(folder: Path) -> Path:
    path = folder / _NEXT_FILE
    begun = path.exists() and any(run.is_finished(folder) for run in _read(path))
    return path if begun else folder / STUDY_FILE


def _read(path: Path) -> list[StudyRun]:
    content = read_versioned(path)
    try:
        runs = [
            StudyRun(
                run["name"],
                dict(run["point"]),
                RunSettings(**upgraded(run["settings"])),
                run.get("replaces"),
            )
            for run in content["runs"]
        ]
        if not all(re.fullmatch(r"\w[\w.=+-]*", run.name) for run in runs):
            raise ValueError("a run's name is not a plain folder name")
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    return runs


def _for_algorithm(keys: dict[str, Any], algos: list[Any]) -> dict[str, Any]:
    """Drops the hyperparameters that are meant for another algorithm of the study.

    A key that is tuned for one of them, as PPO's n_steps is, is not meant for the others.
    """
    names, own = set(map(algorithm_name, algos)), algorithm_name(keys["algo"])

    def takers(key: str) -> set[str]:
        tuned = {name for name in names if key in learner_of(name).limits.model_fields}
        return tuned or {name for name in names if key in learner_of(name).known_keys()} or names

    return {key: value for key, value in keys.items() if key in COMMON_KEYS or own in takers(key)}


def _label(key: str, given: Any, swept: list[Any], settings: RunSettings) -> Any:
    """A swept value in one spelling, however it was typed."""
    if key in SPELLINGS:
        return spelled(key, settings.scenario[SPELLINGS[key]])
    if key != "scenario" and not names_file(key, given):
        return settings.flat().get(key, given)
    if not all(isinstance(value, str) for value in swept):
        raise InputError(f"Sweep {key} over names or files, or sweep a scenario's keys directly.")
    return distinct_name(given, swept) if Path(given).suffix else given.strip().lower()
