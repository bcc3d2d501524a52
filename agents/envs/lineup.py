"""The step Tune: it turns the names of baselines into a `Lineup` that is ready to play."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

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
    record, players = record_of(task.env), {}
    for name in names:
        baseline = record.baselines[name]
        if baseline.tune:
            own = baseline.where(task)
            rule = baseline.tune(replace(own, wrapping=None))
            players[name] = as_baseline(record_of(own.env).calibrated(own), rule)
    return Lineup(task, tuple(names), players)
