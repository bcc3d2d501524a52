"""Takes resolved jobs through the other three steps: Tune, Play and Score."""

import os
from collections.abc import Callable, Sequence

from bdris_gym.output.progress import Progress

from ..envs import record_of
from ..envs.columns import Played
from ..envs.lineup import Lineup, tune
from ..play.cache import Cache, Tunings, sharing
from ..play.task import Task, tuning_length
from ..play.threads import one_thread
from .conditions import describe_conditions
from .play import play_job
from .resolve import Job
from .result import Evaluation
from .score import intervals, score
from .workers import Workers

_TUNING_S = 0.03  # a guess, for each block of a tuning episode


def evaluate_jobs(
    jobs: Sequence[Job],
    finished: Callable[[Evaluation, Played], object],
    workers: int | None,
    cache: str | os.PathLike[str] | None,
    show_progress: bool,
) -> None:
    """Hands `finished` each job's result in turn, so that a study need not hold all its traces.

    The jobs share the workers, the cache and the progress. With `workers` None, they use every
    core if they are long enough to repay that.
    """
    kept, progress = Cache(cache), Progress(show_progress)
    pool = Workers(workers, allowed=not any(job.task.has_users_code for job in jobs))
    with one_thread(), pool, progress:
        progress.begin("", sum(job.blocks * (len(job.own) + 1) for job in jobs))
        asked = [(job.task, job.baselines, kept.read(job.task, "tunings") or {}) for job in jobs]
        guess = sum(_TUNING_S * tuning_length(task.scenario) for task, _, got in asked if not got)
        # A lone tuning is quicker here, where earlier ones are remembered.
        tuned = pool.map(_tuned, asked, guess / len(jobs), 0) if jobs[1:] else map(_tuned, asked)
        progress.describe("Tuning the baselines")
        if record_of(jobs[0].task.env).times_decisions:  # which a busy worker would slow
            tuned = iter(list(tuned))
        for done, job in enumerate(jobs, start=1):
            progress.describe("Tuning the baselines")
            lineup, known = next(tuned)
            kept.write(known, job.task, "tunings")
            progress.describe("Playing")
            with sharing(known):
                played = play_job(job, lineup, kept, pool, progress, len(jobs) - done)
                finished(_scored(job, played), played)


def _tuned(asked: tuple[Task, Sequence[str], Tunings]) -> tuple[Lineup, Tunings]:
    task, names, known = asked
    with sharing(known):
        return tune(task, names), known


def _scored(job: Job, played: Played) -> Evaluation:
    record = record_of(job.task.env)
    conditions = describe_conditions(job, played) | {"best_baseline": played.best}
    job.task.check_files()
    los, legend = played.traces[record.reference].los, record.legend(job.task.scenario)
    scores = score(played)
    chosen = tuple(name for name in scores if name not in job.needed) if job.has_chosen else None
    found = scores, conditions, job.episodes, played.traces, los, job.own, legend
    return Evaluation(*found, chosen, intervals(played, scores))
