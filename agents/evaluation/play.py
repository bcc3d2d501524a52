"""The step Play: the user's policies in this process, and the baselines piece by piece.

A piece is the baselines of one scenario on one batch of episodes. It is what a worker plays, and
what the cache keeps. The cut depends on the job alone, and no result depends on the cut.
"""

import time
from collections import defaultdict
from typing import NamedTuple

from ..envs import record_of
from ..envs.lineup import Lineup, calibrated, tune
from ..envs.record import Played
from ..play.cache import Cache
from ..play.episodes import EpisodeSet
from ..play.loop import BATCH, Player, Trace, joined, play, play_protocol, watching
from .forecast import Forecast
from .resolve import Job
from .timing import decision_ms, seconds_per_block
from .workers import run_in_workers

_PROTOCOL_BATCH = 10  # episodes between two reports of progress


class Piece(NamedTuple):
    lineup: Lineup
    episodes: EpisodeSet
    weight: int  # its episodes, or 0 if it costs next to nothing beside the other pieces

    def play(self) -> tuple[dict[str, Trace], float]:
        """Its traces, and the seconds that they took."""
        start = time.perf_counter()
        self.lineup.task.check_files()
        traces = self.lineup.play(self.episodes)
        self.lineup.task.check_files()
        return traces, time.perf_counter() - start


class Play:
    """One job's turn. Making it reads the cache and times the baselines, but plays nothing."""

    def __init__(self, job: Job, lineup: Lineup, cache: Cache, forecast: Forecast) -> None:
        self._job, self._cache, self._forecast = job, cache, forecast
        self._record = record_of(job.task.env)
        self._parts: dict[str, dict[int, Trace]] = defaultdict(dict)  # by name and first seed
        self._cut = _cut(job, lineup)
        # What the cache holds is read again in `play`, so that waiting jobs take no memory.
        pending = self._pending()
        self._parts.clear()

        self._decision_ms: dict[str, float] = {}
        seconds = None
        if self._record.times_decisions:
            spare = tune(job.task, lineup.names).players  # `random` must not use up its sequence
            self._decision_ms = decision_ms(spare, job.episodes)
            names = {name for piece in pending if piece.weight for name in piece.lineup.players}
            rules = {name: spare[name] for name in names}
            seconds = job.episodes.blocks * seconds_per_block(
                rules, job.episodes, self._decision_ms
            )
        self._own, self._baselines = forecast.add(job, [piece.weight for piece in pending], seconds)

    def play(self) -> Played:
        """The user's policies come first, since they are the likeliest to fail."""
        job = self._job
        job.task.check_files()
        traces = self._play_own()
        job.task.check_files()
        self._play_pieces(self._pending())
        for name in job.baselines:
            parts = sorted(self._parts.pop(name).items())
            traces[job.row_of(name)] = joined([part for _, part in parts])
        foreseeing = tuple(name for name in job.baselines if self._record.baselines[name].foresees)
        return Played(job.task, job.episodes, traces, self._decision_ms, job.rivals(), foreseeing)

    def _play_own(self) -> dict[str, Trace]:
        job, stage = self._job, self._own
        players = {n: Player(calibrated(p.task), p.agent) for n, p in job.players.items()}
        stage.start()
        with watching(job.task.scenario):
            traces = play(players, job.episodes, self._record.kept, stage.advance)
        for name, protocol in job.protocols.items():
            parts = []
            for batch in job.episodes.batches(_PROTOCOL_BATCH):
                parts.append(play_protocol(protocol, calibrated(job.task), batch))
                stage.advance(len(batch) * batch.blocks)
            traces[name] = joined(parts)
        if self._record.times_decisions:
            self._decision_ms |= decision_ms(players, job.episodes)
        return {name: traces[name] for name in job.own}

    def _pending(self) -> list[Piece]:
        """Takes in what the cache has, and gives the pieces for the rest."""
        pending = []
        for piece in self._cut:
            missing = []
            for name in piece.lineup.names:
                trace = self._cache.read(self._job.task, name, piece.episodes.identity())
                if trace is None:
                    missing.append(name)
                else:
                    self._parts[name][piece.episodes.seeds.start] = trace
            if missing:
                pending.append(piece._replace(lineup=piece.lineup.only(missing)))
        return pending

    def _play_pieces(self, pieces: list[Piece]) -> None:
        """Here, one by one, until the forecast finds that workers would repay their start."""
        stage = self._baselines
        stage.start()
        while pieces and not (workers := self._forecast.workers_for(self._job)):
            self._keep(pieces[0], pieces.pop(0).play())
        if pieces:
            run_in_workers(pieces, Piece.play, self._keep, workers, stage.seconds_per_piece())

    def _keep(self, piece: Piece, result: tuple[dict[str, Trace], float]) -> None:
        traces, seconds = result
        for name, trace in traces.items():
            self._parts[name][piece.episodes.seeds.start] = trace
            self._cache.write(trace, self._job.task, name, piece.episodes.identity())
        if piece.weight:
            self._baselines.advance(piece.weight, seconds)


def _cut(job: Job, lineup: Lineup) -> list[Piece]:
    record = record_of(job.task.env)
    size = BATCH if job.task.wrapping else record.piece_episodes(job.task.scenario, job.episodes)
    whole = [name for name in lineup.names if record.baselines[name].uncut]
    others = lineup.only([name for name in lineup.names if name not in whole])
    pieces = [Piece(others, batch, len(batch)) for batch in job.episodes.batches(size)]
    return [Piece(lineup.only(whole), job.episodes, 0)] * bool(whole) + pieces
