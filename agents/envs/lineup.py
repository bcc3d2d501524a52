"""The step Tune: it turns the names of baselines into a `Lineup` that is ready to play."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from bdris_gym.worlds import make_radio

from ..play.cache import tuning
from ..play.episodes import EpisodeSet
from ..play.loop import Player, Trace, play
from ..play.task import Task
from . import record_of
from .record import as_baseline


@dataclass(frozen=True)
class Lineup:
    """Tuned baselines. It holds all that they need, so a worker tunes nothing again."""

    task: Task
    names: tuple[str, ...]
    players: dict[str, Player]  # those among them that are policies

    def only(self, names: Collection[str]) -> "Lineup":
        """These baselines, and those that they are computed from."""
        kept = record_of(self.task.env).with_needs(names)
        return Lineup(self.task, kept, {n: self.players[n] for n in kept if n in self.players})

    def play(self, episodes: EpisodeSet) -> dict[str, Trace]:
        record = record_of(self.task.env)
        traces = play(self.players, episodes, record.kept)
        for name in self.names:
            if compute := record.baselines[name].compute:
                traces[name] = compute(self.task, episodes, traces)
        return traces


def tune(task: Task, names: Sequence[str]) -> Lineup:
    """All of them meet the same channels, although some play in another env than that of `task`."""
    players = {}
    for name in names:
        baseline = record_of(task.env).baselines[name]
        if baseline.tune:
            own = baseline.where(task)
            players[name] = as_baseline(calibrated(own), baseline.tune(replace(own, wrapping=None)))
    return Lineup(calibrated(task), tuple(names), players)


def calibrated(task: Task) -> Task:
    """The same task with Algorithm 1's result written in, so that its envs need not run that."""
    if task.scenario.normalized_pfa or not record_of(task.env).sends_pilots:
        return task
    return task.changed({"normalized_pfa": _normalized_pfa(task.switch())})


@tuning
def _normalized_pfa(task: Task) -> float:
    return make_radio(task.scenario).normalized_pfa
