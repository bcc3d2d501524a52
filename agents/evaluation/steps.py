"""Takes resolved jobs through the other three steps: Tune, Play and Score."""

import os
from collections.abc import Callable, Sequence

import joblib

from bdris_gym.errors import whole_number
from bdris_gym.output.interrupts import clean_ctrl_c

from ..envs import record_of
from ..envs.lineup import tune
from ..play.cache import Cache
from ..play.threads import one_thread
from .conditions import describe_conditions
from .forecast import Forecast
from .play import Play
from .resolve import Job
from .result import Evaluation
from .score import score


def evaluate_jobs(
    jobs: Sequence[Job],
    finished: Callable[[Evaluation], object],
    workers: int | None,
    cache: str | os.PathLike[str] | None,
    show_progress: bool,
) -> None:
    """Hands `finished` each job's result in turn, so that a study need not hold all its traces.

    The jobs share the workers, the cache and the progress. With `workers` None, they use every
    core if they are long enough to repay that.
    """
    if workers is not None:
        workers = min(whole_number("workers", workers, 1), joblib.cpu_count())
    kept, forecast = Cache(cache), Forecast(jobs, workers, show_progress)
    with clean_ctrl_c(), one_thread(), kept.in_use(), forecast:
        plays = [Play(job, tune(job.task, job.baselines), kept, forecast) for job in jobs]
        for job in jobs:
            played, record = plays.pop(0).play(), record_of(job.task.env)
            conditions, legend = describe_conditions(job, played), record.legend(job.task.scenario)
            traces, los = played.traces, played.traces[record.reference].los
            job.task.check_files()
            scores = score(played)
            conditions["best_baseline"] = scores[record.reference].best_baseline
            finished(Evaluation(scores, conditions, job.episodes, traces, los, job.own, legend))
