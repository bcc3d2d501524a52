"""Turns run folders into players on a task that all of them fit."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bdris_gym import InputError

from ..envs import ENVS, make_task, record_of
from ..playing import Player
from ..runs.folder import RunFolder, load_agent
from ..task import SWITCH, Task
from .compare import REFERENCES


def name_runs(paths: Sequence[Path]) -> dict[str, Path]:
    """Each run goes by its folder's name, or by its path if that name is not unique."""
    paths = list({path.resolve(): path for path in paths}.values())
    short = [Path(os.path.normpath(path.absolute())).name for path in paths]
    rows = {*REFERENCES, *(name for env in ENVS for name in (*env.rules, *env.derived))}
    uses = Counter([*short, *rows])
    named = {}
    for name, path in zip(short, paths, strict=True):
        unique = name if uses[name] == 1 else str(path)
        named[f"./{unique}" if unique in rows else unique] = path
    return named


def load_players(
    runs: dict[str, Path], env: str | None, scenario: str | None, changes: dict[str, Any]
) -> tuple[Task, dict[str, Player]]:
    """With no `env` or `scenario`, they play on the runs' own, or on the default."""
    if not runs:
        return make_task(env or SWITCH, scenario, changes), {}
    tasks = {}
    for name, path in runs.items():
        run = RunFolder(path).settings()
        if env is not None and record_of(env).id != run.env:
            raise InputError(
                f"The run {name} was trained on {run.env}, whose observations and actions are not "
                f"those of {record_of(env).id}. Leave --env out."
            )
        if "world" in run.own and scenario is None and "channels" not in changes:
            raise InputError(
                f"The run {name} was trained on the world {run.own['world']}, of which it keeps "
                "only the name. Choose a --scenario or, from Python, give evaluate(…, world=…)."
            )
        source = run.scenario if scenario is None else scenario
        tasks[name] = make_task(run.env, source, changes, run.action_mode)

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
