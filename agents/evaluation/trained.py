"""Turns run folders into players on a task that fits all, and sums up a study across seeds."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bdris_gym import InputError
from bdris_gym.output.terminal import progress_bar

from ..envs import ENVS, make_task, record_of
from ..playing import Player
from ..runs.folder import RunFolder, load_agent
from ..runs.settings import RunSettings
from ..scores import Score, env_columns
from ..studies.plan import StudyRun, read_plan
from ..task import SWITCH, Task
from ..threads import one_thread
from .compare import REFERENCES, compare, episodes_to_score


class Request(NamedTuple):
    """What the user asked to evaluate on. None means the runs' own, or the default."""

    env: str | None
    scenario: str | None
    changes: dict[str, Any]
    seed: int | None
    episodes: int | None
    part: str
    references: bool


def name_runs(paths: Sequence[Path]) -> dict[str, Path]:
    """Each run goes by its folder's name, or by its path if that name is not unique."""
    paths = list({path.resolve(): path for path in paths}.values())
    short = [Path(os.path.normpath(path.absolute())).name for path in paths]
    rows = {*REFERENCES, *(name for env in ENVS for name in (*env.rules, *env.derived))}
    uses = Counter([*short, *rows])
    names = [
        name if uses[name] == 1 else str(path) for name, path in zip(short, paths, strict=True)
    ]
    return {
        f"./{name}" if name in rows else name: path for name, path in zip(names, paths, strict=True)
    }


def load_players(runs: dict[str, Path], request: Request) -> tuple[Task, dict[str, Player]]:
    if not runs:
        return make_task(request.env or SWITCH, request.scenario, request.changes), {}
    settings = {name: RunFolder(path).settings() for name, path in runs.items()}
    tasks = {name: _task_for(name, run, request) for name, run in settings.items()}
    first, task = next(iter(tasks.items()))
    for name, other in tasks.items():
        if other.env != task.env:
            raise InputError(
                f"The run {first} is for {task.env} and {name} for {other.env}. "
                "Evaluate them apart."
            )
        for key, value in other.scenario:
            digests = [dict(each.digests).get(key) for each in (task, other)]
            copies = key == "ris_codebook" and digests[0] and digests[0] == digests[1]
            if value != getattr(task.scenario, key) and not copies:
                raise InputError(
                    f"The runs have different scenarios: {key} is {getattr(task.scenario, key)} "
                    f"for {first} and {value} for {name}. Choose one with --scenario or --set."
                )

    players = {
        name: Player(replace(task, action_mode=tasks[name].action_mode), load_agent(path))
        for name, path in runs.items()
    }
    return replace(task, action_mode="combined"), players


def _task_for(name: str, run: RunSettings, request: Request) -> Task:
    """The task on which to play the run, or why it cannot play what was asked."""
    if request.env is not None and record_of(request.env).id != run.env:
        raise InputError(
            f"The run {name} was trained on {run.env}, whose observations and actions are not "
            f"those of {record_of(request.env).id}. Leave --env out."
        )
    if "world" in run.own and request.scenario is None and "channels" not in request.changes:
        raise InputError(
            f"The run {name} was trained on the world {run.own['world']}, of which it keeps only "
            "the name. Choose a --scenario or, from Python, give evaluate(…, world=…)."
        )
    source = run.scenario if request.scenario is None else request.scenario
    return make_task(run.env, source, request.changes, run.action_mode)


def summarise_study(folder: Path, request: Request) -> dict[str, Any]:
    """`points`, one for each combination of swept values, and the runs that are `unfinished`."""
    groups: dict[str, list[StudyRun]] = defaultdict(list)
    unfinished = []
    for run in read_plan(folder):
        if RunFolder(folder / run.name).is_finished():
            groups[repr(run.point)].append(run)
        else:
            unfinished.append(run.name)
    if not groups:
        raise InputError(f"No run of the study in {folder} is finished. Run train.py on it again.")
    with progress_bar() as display:
        tracked = display.track(groups.values(), description="Evaluating")
        points = [_point(folder, group, request) for group in tracked]
    return {"points": points, "unfinished": unfinished}


def _point(folder: Path, runs: list[StudyRun], request: Request) -> dict[str, Any]:
    task, players = load_players({run.name: folder / run.name for run in runs}, request)
    episodes = episodes_to_score(task, request.seed, request.episodes, request.part)
    with one_thread():
        found = compare(task, players, episodes, request.references)
    algos, rows = {run.name: run.settings.algo for run in runs}, defaultdict(list)
    for name, score in found.policies.items():
        rows[algos.get(name, name)].append(score)
    policies = {name: _across_seeds(each, name in algos.values()) for name, each in rows.items()}
    return {"values": runs[0].point, **found.conditions, "policies": policies}


def interquartile_mean(values: np.ndarray) -> float:
    """The mean of what is left after dropping the lowest and highest quarter, rounded down."""
    return float(stats.trim_mean(values, 0.25))


def seed_interval(values: np.ndarray) -> tuple[float, float] | None:
    """Yuen's 95% interval of the interquartile mean. Under four values it is Student's.

    Unlike a bootstrap, it holds for few values. One value has none.
    """
    cut = len(values) // 4
    kept = np.sort(values)[cut : len(values) - cut]
    if len(kept) < 2:
        return None
    squares = len(values) * values.clip(kept[0], kept[-1]).var()
    half = stats.t.ppf(0.975, len(kept) - 1) * np.sqrt(squares / (len(kept) * (len(kept) - 1)))
    return float(kept.mean() - half), float(kept.mean() + half)


def _across_seeds(scores: list[Score], trained: bool) -> dict[str, Any]:
    summary: dict[str, Any] = {"seeds": len(scores) if trained else None}
    own = [key for key, (_, form) in env_columns().items() if form]
    for metric in ("throughput", "reward", "ratio", "gap_closed", *own):
        values = np.array([getattr(score, metric) for score in scores])
        defined = values.dtype != object
        summary[metric] = interquartile_mean(values) if defined else None
        summary[f"{metric}_interval"] = seed_interval(values) if defined else None
    if trained:
        summary["throughput_by_seed"] = [score.throughput for score in scores]
    return summary
