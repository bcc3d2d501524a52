"""The step Play: the user's policies in this process, and the baselines piece by piece.

A piece is the baselines of one scenario on one batch of episodes. It is what a worker plays, and
what the cache keeps. The cut depends on the job alone, and no result depends on the cut.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bdris_gym.output.progress import Progress

from ..envs import record_of
from ..envs.columns import Played
from ..envs.lineup import Lineup
from ..play.cache import Cache
from ..play.episodes import EpisodeSet
from ..play.loop import BATCH, Player, Trace, blocks, joined, play
from .resolve import Job
from .workers import Workers

_PROTOCOL_BATCH = 10  # episodes between two reports of progress
_TIMED_BLOCKS = 7
_TOGETHER = 0.2  # about the share of a lone decision's time that one takes in a batch


class Piece(NamedTuple):
    lineup: Lineup
    episodes: EpisodeSet

    def play(self) -> dict[str, Trace]:
        self.lineup.task.check_files()
        traces = self.lineup.play(self.episodes)
        self.lineup.task.check_files()
        return traces


def play_job(
    job: Job, lineup: Lineup, cache: Cache, pool: Workers, progress: Progress, jobs_left: int
) -> Played:
    record, task, episodes = record_of(job.task.env), job.task, job.episodes
    times = _decision_ms(lineup.players, episodes) if record.times_decisions else {}
    size = BATCH if task.wrapping else record.piece_episodes(task.scenario, episodes)
    parts: dict[str, dict[int, Trace]] = defaultdict(dict)  # by name and first seed
    pieces = []
    for batch in episodes.batches(size):
        for name in lineup.names:
            if trace := cache.read(task, name, batch.identity()):
                parts[name][batch.seeds.start] = trace
        if missing := [name for name in lineup.names if batch.seeds.start not in parts[name]]:
            pieces.append(Piece(lineup.only(missing), batch))
        else:
            progress.advance(len(batch) * batch.blocks)
    guess = _TOGETHER * sum(times.values()) / 1000 * size * episodes.blocks
    results = pool.map(Piece.play, pieces, guess, jobs_left * len(pieces))

    # Before this process plays any piece, since the user's policies are the likeliest to fail.
    players = {
        name: Player(record.calibrated(t), agent) for name, (t, agent) in job.players.items()
    }
    traces = _play_own(job, players, progress)

    for (_, batch), found in zip(pieces, results, strict=True):
        for name, trace in found.items():
            parts[name][batch.seeds.start] = trace
            cache.write(trace, task, name, batch.identity())
        progress.advance(len(batch) * batch.blocks)
    for name in job.baselines:
        traces[job.row_of(name)] = joined([part for _, part in sorted(parts.pop(name).items())])
    if record.times_decisions:
        times |= _decision_ms(players, episodes)
    foreseeing = tuple(name for name in job.baselines if record.baselines[name].foresees)
    unrivalled = () if record.rivals_protocols else tuple(job.protocols)
    return Played(task, episodes, traces, times, job.rivals(), foreseeing, unrivalled)


def _play_own(job: Job, players: dict[str, Player], progress: Progress) -> dict[str, Trace]:
    record = record_of(job.task.env)
    job.task.check_files()
    traces = play(players, job.episodes, record.kept, progress.advance)
    for name, protocol in job.protocols.items():
        assert record.play_protocol
        parts = []
        for batch in job.episodes.batches(_PROTOCOL_BATCH):
            parts.append(record.play_protocol(protocol, job.task, batch))
            progress.advance(len(batch) * batch.blocks)
        traces[name] = joined(parts)
    job.task.check_files()
    return {name: traces[name] for name in job.own}


def _decision_ms(players: Mapping[str, Player], episodes: EpisodeSet) -> dict[str, float]:
    """The median time for one observation, over the first few blocks or draws."""
    found = {}
    for name, (task, agent) in players.items():
        envs = task.make(1, episodes.part)
        steps = itertools.chain.from_iterable(
            blocks(agent, envs, each.seeds.start, each.options(), name)
            for each in episodes.batches(1)
        )
        seconds = [step["seconds"] for step in itertools.islice(steps, _TIMED_BLOCKS)]
        found[name] = 1000 * float(np.median(seconds))
    return found
