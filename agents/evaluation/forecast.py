"""Estimates the time that an evaluation has left, for its progress and its number of workers."""

import sys
import time
from collections.abc import Sequence

import joblib

from bdris_gym.output.progress import Progress, Status, duration

from ..envs import record_of
from .resolve import Job
from .workers import cluster_threads

_QUIET_S = 3
_WORTH_WORKERS_S = 10  # of play. Workers take two seconds to start.
_LONG_S = 120
_STEADY_S = 1.5  # for which a job must look long, since the first blocks may mislead
_LONG_TUNING_S = 30  # How long a search for thresholds goes on cannot be foreseen.
_TUNING_ADVICE = (
    "Tuning the baselines may take some minutes here. To shorten it, name only the --baselines "
    "that you need, or keep the tunings for the next time with --cache DIR."
)


class Stage:
    """Work whose units cost alike: the user's policies in one job, or its baselines."""

    def __init__(self, units: int, piece: int, guess: float | None) -> None:
        """`piece` units are finished at once, and `guess` is the seconds for one unit."""
        self.units_left, self._piece, self._guess = units, piece, guess
        self._done, self._seconds = 0, 0.0
        self._since: float | None = None

    def start(self) -> None:
        self._since = time.monotonic()

    def advance(self, units: int, seconds: float | None = None) -> None:
        """Without `seconds`, they took all the time since the last."""
        now = time.monotonic()
        self._seconds += now - (self._since or now) if seconds is None else seconds
        self._done, self.units_left, self._since = self._done + units, self.units_left - units, now

    def pace(self) -> float | None:
        """Seconds for a unit, on one core."""
        return self._seconds / self._done if self._done else self._guess

    def seconds_per_piece(self) -> float:
        return self._piece * (self.pace() or 0)

    def seconds_left(self, pace: float, workers: int) -> float:
        piece = pace * min(self._piece, self.units_left)
        under_way = min(time.monotonic() - self._since, 0.9 * piece) if self._since else 0
        return max(pace * self.units_left / workers, piece) - under_way


class Forecast(Progress):
    """The share that it shows is of the whole time, so it also moves within a long piece."""

    def __init__(self, jobs: Sequence[Job], workers: int | None, shown: bool) -> None:
        """With `workers` None, it chooses their number."""
        super().__init__(shown, _QUIET_S)
        self._jobs, self._cluster = jobs, cluster_threads()
        self._workers = self._cluster or workers
        self._own: list[Stage] = []
        self._baselines: list[Stage] = []
        self._playing_since, self._share = self.started, 0.0
        self._long_since: float | None = None
        self._advised = self._advised_on_tuning = False

    def add(self, job: Job, pieces: list[int], seconds: float | None) -> tuple[Stage, Stage]:
        """The two stages of a job: `pieces` are episodes, each of which may take `seconds`."""
        blocks = len(job.own) * len(job.episodes) * job.episodes.blocks
        self._own.append(Stage(blocks, 1, None))
        self._baselines.append(Stage(sum(pieces), max(pieces, default=0), seconds))
        self._playing_since = time.monotonic()
        return self._own[-1], self._baselines[-1]

    def workers_for(self, job: Job) -> int:
        """How many workers should play the job's remaining pieces. With 0, this process does."""
        if self._workers is None and _seconds_left(self._baselines, 1) > _WORTH_WORKERS_S:
            self._workers = joblib.cpu_count()
        if job.task.has_users_code or (self._workers == 1 and not self._cluster):
            return 0
        return self._workers or 0

    def status(self) -> Status:
        now = time.monotonic()
        if len(self._baselines) < len(self._jobs):
            if now - self.started >= _LONG_TUNING_S and not self._advised_on_tuning:
                self._advised_on_tuning = True
                print(_TUNING_ADVICE, file=sys.stderr, flush=True)
            return Status("Tuning the baselines")

        workers = max(self.workers_for(self._jobs[0]), 1)
        left = _seconds_left(self._own, 1) + _seconds_left(self._baselines, workers)
        spent = now - self._playing_since
        self._share = max(self._share, spent / (spent + left)) if left else self._share
        if not left or now - self.started + left < _LONG_S:
            self._long_since = None
        elif self._long_since is None:
            self._long_since = now
        elif now - self._long_since >= _STEADY_S and not self._advised:
            self._advised = True
            print(self._advice(left), file=sys.stderr, flush=True)
        return Status("Playing", self._share or None, left or None)

    def _advice(self, left: float) -> str:
        job = self._jobs[0]
        drawn = record_of(job.task.env).has_draws and job.episodes.first_block is None
        ways = ["ask for fewer with --episodes"]
        if drawn and job.episodes.blocks == 1:
            ways = ["ask for fewer with --draws"]
        elif drawn and job.task.scenario.csi_error_db is None:
            ways = ["give --draws 1000, which plays far fewer blocks for a like precision"]
        ways.append("name only the --baselines that you need")
        if not job.task.has_users_code:
            if max(self.workers_for(job), 1) < joblib.cpu_count():
                ways.append(f"give --workers {joblib.cpu_count()}")
            ways.append("keep what is finished for the next time with --cache DIR")
        return (
            f"This will take about {duration(left)} more. To shorten it, {'; '.join(ways[:-1])}; "
            f"or {ways[-1]}. In Python, evaluate has keywords of the same names."
        )


def _seconds_left(stages: list[Stage], workers: int) -> float:
    """A stage whose pace is unknown is taken to be like the others."""
    paces = [stage.pace() for stage in stages]
    known = [pace for pace in paces if pace is not None]
    usual = sum(known) / max(len(known), 1)
    return sum(
        stage.seconds_left(usual if pace is None else pace, workers)
        for stage, pace in zip(stages, paces, strict=True)
    )
