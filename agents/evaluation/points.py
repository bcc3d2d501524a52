"""The step Resolve for a sweep: one job for each combination of the swept values."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bdris_gym import InputError, Scenario
from bdris_gym.errors import listed, unknown
from bdris_gym.output.text import distinct_name
from bdris_gym.settings import (
    KEY_NAMES,
    SPELLINGS,
    names_file,
    refuse_set_and_swept,
    respelled,
    spelled,
)
from bdris_gym.worlds import ScenarioSource

from ..envs import record_of
from ..play.episodes import MAX_BLOCKS
from ..play.task import Task
from ..policies.take import unused
from ..reports.keys import as_assignments, as_typed
from .resolve import Job, baseline_names, loaded, resolve
from .scenario import settle

MAX_POINTS = 1000
_Found = TypeVar("_Found")


class _TooLargeError(InputError):
    """No single point is to blame."""


class Point(NamedTuple):
    values: dict[str, Any]  # of the swept keys, each in one spelling however it was typed
    job: Job


def resolve_points(
    policies: Mapping[str, Any],
    env: str | None,
    scenario: ScenarioSource,
    changes: dict[str, Any],
    over: Mapping[str, Iterable[Any]] | None,
    options: dict[str, Any],
) -> list[Point]:
    """`options` are the keywords of `resolve`."""
    axes = _checked_axes(over, scenario, changes)
    grid = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]

    def layers(given: dict[str, Any]) -> tuple[ScenarioSource, dict[str, Any]]:
        keys = changes | given
        return keys.pop("scenario", scenario), keys

    policies = loaded(policies)
    # The scenarios come first, since a user's `for_scenario` may be slow.
    settings = _at_each(grid, lambda at: settle(policies, env, *layers(grid[at])))
    tasks = [each.task for each in settings]
    values = [
        {key: _label(key, value, axes[key], task.scenario) for key, value in given.items()}
        for given, task in zip(grid, tasks, strict=True)
    ]
    for at, each in enumerate(values):
        if each in values[:at]:
            raise InputError(f"The sweep has {as_assignments(each)} twice. Remove a value.")
    counted = options["episodes"] is not None or options["draws"] is not None
    if not counted and not all(each.suits_draws for each in settings):  # all points play alike
        options = options | {"episodes": record_of(tasks[0].env).episodes}
    swept = KEY_NAMES if "scenario" in axes else [SPELLINGS.get(key, key) for key in axes]

    def job(at: int) -> Job:
        asked = {"baselines": _existing(options["baselines"], tasks[at], tasks), "swept": swept}
        fresh = {name: unused(each) for name, each in policies.items()}
        found = resolve(fresh, env, *layers(grid[at]), **options | asked)
        blocks.append(found.blocks)
        # The points to come are taken to be no longer than the shortest so far.
        _check_size(sum(blocks) + min(blocks) * (len(grid) - len(blocks)), len(grid))
        return found

    blocks: list[int] = []
    return list(map(Point, values, _at_each(values, job)))


def _check_size(blocks: int, points: int) -> None:
    """The result holds every block of every point, at about 150 bytes each."""
    if blocks > MAX_BLOCKS:
        raise _TooLargeError(
            f"The sweep's {points:,} points would play {blocks:,} blocks, over the limit of "
            f"{MAX_BLOCKS:,}. Give fewer values, or fewer with --episodes or --draws."
        )


def trained_at(points: Sequence[Point]) -> dict[str, dict[str, Any]]:
    """For each trained policy that the sweep takes away from them, its values of the swept keys."""
    found = {}
    for name in points[0].job.players:
        away, at_home = _away(points, name), {}
        for key in points[0].values:
            if key in away:
                at_home[key] = away[key]
            elif (stored := SPELLINGS.get(key, key)) in away:
                if (value := spelled(key, away[stored])) is None:  # it was trained in a box
                    at_home[stored] = None
                else:
                    at_home[key] = round(value, 2)
        found[name] = at_home
    return {name: at_home for name, at_home in found.items() if at_home}


def transfer_notes(points: Sequence[Point]) -> list[str]:
    """One sentence for each trained policy that the sweep takes away from its scenario."""
    notes, at_home = [], trained_at(points)
    for name in points[0].job.players:
        if name in at_home or ("scenario" in points[0].values and _away(points, name)):
            where = (
                f"with {as_assignments(at_home[name])}" if name in at_home else "on one scenario"
            )
            notes.append(
                f"{name} was trained {where}. Elsewhere its curve shows how it transfers, while "
                "the baselines are tuned at each point."
            )
    return notes


def _away(points: Sequence[Point], name: str) -> dict[str, Any]:
    """The values with which a policy was trained, of the keys that have others at some point."""
    return {k: v for point in points for k, v in point.job.trained_with[name].items()}


def _checked_axes(over: Any, scenario: ScenarioSource, changes: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(over, Mapping) or not over:
        raise InputError("Say what to sweep, as in over={'tx_power_dbm': [10, 20, 30]}.")
    if len(over) > 2:
        raise InputError(
            f"A figure holds two swept keys, not {listed(over)}. Set the others, and sweep again "
            "for each of their values."
        )
    axes, fixed = {}, {*respelled(changes), *["scenario"] * (scenario is not None)}
    for key, values in over.items():
        if key != "scenario" and key not in KEY_NAMES:
            raise unknown("key to sweep", key, ["scenario", *KEY_NAMES])
        refuse_set_and_swept(key, {*fixed, *over.keys() - {key}})
        values = values.tolist() if isinstance(values, np.ndarray) else values
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[key] = list(map(_tidy, itertools.islice(values, MAX_POINTS + 1))) if is_list else []
        if not axes[key]:
            raise InputError(f"{key} needs a list of values to sweep, not {values!r}.")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"The sweep has over {MAX_POINTS:,} points. Give fewer values.")
    return axes


def _tidy(value: Any) -> Any:
    """Without the rounding error that `np.arange` leaves, as in 0.30000000000000004."""
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _at_each(points: Sequence[dict[str, Any]], find: Callable[[int], _Found]) -> list[_Found]:
    """An error names its point, unless the first and the last point give the same."""

    def refusal(at: int) -> str | None:
        try:
            found.append(find(at))
        except _TooLargeError:
            raise
        except InputError as error:
            return str(error)
        return None

    found: list[_Found] = []
    for at, point in enumerate(points):
        if text := refusal(at):
            everywhere = at == 0 and refusal(len(points) - 1) == text
            raise InputError(text if everywhere else f"At {as_assignments(point)}: {text}")
    return found


def _label(key: str, given: Any, swept: list[Any], scenario: Scenario) -> Any:
    if key == "scenario" and not isinstance(given, str | os.PathLike):
        keys = given.given() if isinstance(given, Scenario) else given
        return as_assignments(keys) if keys else "default"
    if key == "scenario" or names_file(key, given):
        paths = [os.fspath(each) for each in swept if isinstance(each, str | os.PathLike)]
        is_file = key != "scenario" or os.path.splitext(given)[1]  # noqa: PTH122
        return distinct_name(os.fspath(given), paths) if is_file else str(given).strip().lower()
    if key in SPELLINGS:
        return spelled(key, getattr(scenario, SPELLINGS[key]))
    value = scenario.model_dump().get(key, scenario.world and str(scenario.world))
    return as_typed(value) if isinstance(value, tuple) else value


def _existing(asked: Any, task: Task, tasks: Sequence[Task]) -> list[str] | None:
    """Leaves out a baseline that only other points have, such as one of another codebook."""
    if asked is None:
        return None
    baselines = record_of(task.env).baselines
    elsewhere = {
        name
        for name, each in baselines.items()
        if not each.exists(task.scenario) and any(each.exists(other.scenario) for other in tasks)
    }
    return [name for name in baseline_names(asked) if name not in elsewhere]
