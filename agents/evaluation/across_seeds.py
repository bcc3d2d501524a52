"""Sums up the scores of a study's runs across seeds."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bdris_gym import InputError

from ..scores import Score
from ..studies.plan import StudyRun, read_plan
from .resolve import Job
from .result import Evaluation
from .steps import evaluate_jobs

# In the order of a study's results.csv.
_METRICS = (
    *("throughput", "reward", "ratio", "gap_closed"),
    *("worst_user", "decision_ms"),
    *("on_share", "switches_per_100", "pilot_overhead", "los_accuracy"),
)


def summarise_study(
    folder: Path,
    job_of: Callable[[dict[str, Path]], Job],
    workers: int | None,
    cache: Path | None,
) -> dict[str, Any]:
    """`points`, one for each combination of swept values, and the runs that are `unfinished`."""
    groups: dict[str, list[StudyRun]] = defaultdict(list)
    unfinished = []
    for run in read_plan(folder):
        if run.is_finished(folder):
            groups[repr(run.point)].append(run)
        else:
            unfinished.append(run.name)
    if not groups:
        raise InputError(f"No run of the study in {folder} is finished. Run train.py on it again.")
    jobs = [job_of({run.name: folder / run.name for run in runs}) for runs in groups.values()]
    points: list[dict[str, Any]] = []

    def summarise(found: Evaluation) -> None:
        points.append(_point(list(groups.values())[len(points)], found))

    evaluate_jobs(jobs, summarise, workers, cache, show_progress=True)
    return {"points": points, "unfinished": unfinished}


def _point(runs: list[StudyRun], found: Evaluation) -> dict[str, Any]:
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
    for metric in _METRICS:
        values = np.array([getattr(score, metric) for score in scores])
        defined = values.dtype != object
        summary[metric] = interquartile_mean(values) if defined else None
        summary[f"{metric}_interval"] = seed_interval(values) if defined else None
    if trained:
        summary["throughput_by_seed"] = [score.throughput for score in scores]
    return summary
