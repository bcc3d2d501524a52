"""Evaluates a study's runs and sums them up across seeds."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bdris_gym import InputError

from ..episodes import Episodes
from ..runs.folder import RunFolder
from ..studies.plan import StudyRun, read_plan
from ..task import Task
from .compare import compare
from .scores import Score
from .trained import Request, load_players

METRICS: tuple[str, ...] = (
    "throughput",
    "reward",
    "ratio",
    "gap_closed",
    "on_share",
    "switches_per_100",
)
METRICS += ("worst_user", "decision_ms")


def summarise_study(
    folder: Path,
    request: Request,
    episodes_of: Callable[[Task], Episodes],
    references: bool,
    on_progress: Callable[[int, int], None],
) -> dict[str, Any]:
    """`points`, one for each combination of swept values, and the runs that are `unfinished`."""
    runs = read_plan(folder)
    groups: dict[str, list[StudyRun]] = defaultdict(list)
    unfinished = []
    for run in runs:
        if RunFolder(folder / run.name).is_finished():
            groups[repr(run.point)].append(run)
        else:
            unfinished.append(run.name)
    if not groups:
        raise InputError(f"No run of the study in {folder} is finished. Run train.py on it again.")

    points: list[dict[str, Any]] = []
    for group in groups.values():
        on_progress(len(points), len(groups))
        task, players = load_players({run.name: folder / run.name for run in group}, request)
        evaluation = compare(task, players, episodes_of(task), references)
        scores = evaluation.policies
        by_policy: dict[str, list[Score]] = defaultdict(list)
        for run in group:
            by_policy[run.settings.algo].append(scores[run.name])
        by_policy.update({name: [score] for name, score in scores.items() if name not in players})
        trained = {run.settings.algo for run in group}
        policies = {name: _across_seeds(each, name in trained) for name, each in by_policy.items()}
        points.append({"values": group[0].point, **evaluation.conditions, "policies": policies})
    on_progress(len(points), len(groups))
    return {"points": points, "unfinished": unfinished}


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
    for metric in METRICS:
        values = np.array([getattr(score, metric) for score in scores])
        defined = values.dtype != object
        summary[metric] = interquartile_mean(values) if defined else None
        summary[f"{metric}_interval"] = seed_interval(values) if defined else None
    if trained:
        summary["throughput_by_seed"] = [score.throughput for score in scores]
    return summary
