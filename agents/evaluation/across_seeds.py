"""Sums up the scores of a study's runs across seeds.

All seeds play the same episodes, so luck with the episodes does not average out over the seeds.
An interval therefore has a part for each.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bdris_gym import InputError

from ..envs import record_of
from ..envs.columns import Column, Played
from ..play.episodes import EpisodeSet, Interval
from ..runs.folder import RunFolder
from ..runs.formats import read_versioned
from ..studies.plan import StudyRun, read_plan
from .resolve import Job
from .result import Evaluation
from .steps import evaluate_jobs

# The first columns of a study's results.csv, in every env. Any other mean of the env's follows.
_METRICS = (
    *("throughput", "reward", "ratio", "gap_closed"),
    *("worst_user", "decision_ms"),
    *("on_share", "switches_per_100", "pilot_overhead", "los_accuracy"),
    *("difference", "best_baseline_difference"),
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

    def summarise(found: Evaluation, played: Played) -> None:
        runs = list(groups.values())[len(points)]
        points.append(_point(runs, found, played) | {"learning": _learning(folder, runs)})

    evaluate_jobs(jobs, summarise, workers, cache, show_progress=True)
    return {"points": points, "unfinished": unfinished}


def _point(runs: list[StudyRun], found: Evaluation, played: Played) -> dict[str, Any]:
    algos, rows = {run.name: run.settings.algo for run in runs}, defaultdict(list)
    for name in found.policies:
        rows[algos.get(name, name)].append(name)
    policies = {
        row: _across_seeds(found, played, names, names[0] in algos) for row, names in rows.items()
    }
    return {"values": runs[0].point, **found.conditions, "policies": policies}


def _learning(folder: Path, runs: list[StudyRun]) -> dict[str, Any]:
    """By algorithm and seed, each validation's (steps, reward). Also the baselines' rewards."""
    validations = defaultdict(list)
    for run in runs:
        progress = read_versioned(RunFolder(folder / run.name).progress)
        curve = [(each["steps"], each["reward"]) for each in progress["validations"]]
        validations[run.settings.algo].append(curve)
    return {"validations": dict(validations), "baselines": progress["baselines"]}


def interquartile_mean(values: np.ndarray) -> float:
    """The mean of what is left after dropping the lowest and highest quarter, rounded down."""
    return float(stats.trim_mean(values, 0.25))


def seed_interval(values: np.ndarray) -> Interval:
    """Yuen's 95% interval of the interquartile mean. Under four values it is Student's.

    Unlike a bootstrap, it holds for few values. One value has none.
    """
    kept = values[_middle(values)]
    if len(kept) < 2:
        return None
    squares = len(values) * values.clip(kept[0], kept[-1]).var()
    half = stats.t.ppf(0.975, len(kept) - 1) * np.sqrt(squares / (len(kept) * (len(kept) - 1)))
    return float(kept.mean() - half), float(kept.mean() + half)


def crossed_interval(
    values: np.ndarray, blocks: Sequence[np.ndarray], episodes: EpisodeSet
) -> Interval:
    """The 95% interval of the interquartile mean of `values`, over seeds and episodes.

    `blocks` holds each seed's (episodes, blocks) array, of which its value is the mean. The two
    half widths add in squares. Each keeps its own quantile, since with Welch's pooled degrees of
    freedom two or three seeds cover too rarely.
    """
    over_seeds = seed_interval(values)
    if over_seeds is None or not episodes.has_interval:
        return None

    def squared(each: np.ndarray) -> float:
        mean, interval = episodes.mean_interval(each)
        return (interval[1] - mean) ** 2 if interval else 0

    kept = [blocks[at] for at in _middle(values)]
    shared = np.mean(kept, axis=0)
    # A seed's own luck with the episodes is already in the spread of the seeds.
    own = float(np.mean([squared(each - shared) for each in kept])) / (len(kept) - 1)
    mean = interquartile_mean(values)
    half = float(np.sqrt((over_seeds[1] - mean) ** 2 + max(squared(shared) - own, 0)))
    return mean - half, mean + half


def _middle(values: np.ndarray) -> np.ndarray:
    """The places of the values that make the interquartile mean, in rising order of those."""
    cut = len(values) // 4
    return np.argsort(values)[cut : len(values) - cut]


def _across_seeds(
    found: Evaluation, played: Played, names: list[str], trained: bool
) -> dict[str, Any]:
    scores, record = [found.policies[name] for name in names], record_of(played.task.env)
    columns = {column.key: column for column in record.all_columns}

    def summed_up(metric: str) -> dict[str, Any]:
        values = np.array([getattr(score, metric) for score in scores])
        if values.dtype == object:
            return {metric: None, f"{metric}_interval": None}
        interval = _interval(played, names, columns[metric], values, trained)
        return {metric: interquartile_mean(values), f"{metric}_interval": interval}

    summary: dict[str, Any] = {"seeds": len(scores) if trained else None}
    for metric in _METRICS:
        summary |= summed_up(metric)
    summary |= {key: getattr(scores[0], key) for key in ("best_baseline", "bound", "foresees")}
    for column in record.columns:
        if column.blocks and not column.is_lead and column.key not in summary:
            summary |= summed_up(column.key)
    if trained:
        summary["throughput_by_seed"] = [score.throughput for score in scores]
    return summary


def _interval(
    played: Played, names: list[str], column: Column, values: np.ndarray, trained: bool
) -> Interval:
    if not column.blocks:  # such as a time, which is taken apart from the episodes
        return seed_interval(values)
    centre = interquartile_mean(values)
    if not trained:
        return column.interval(centre, played, names[0])
    blocks = [column.about(centre, played, name) for name in names]
    return crossed_interval(values, blocks, played.episodes)
