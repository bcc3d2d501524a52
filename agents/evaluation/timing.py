"""Times decisions. It is called while no worker is busy, since those would slow them."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..play.episodes import EpisodeSet
from ..play.loop import Player, blocks

_TIMED_BLOCKS = 7
_SAMPLE_BLOCKS = (1, 128)  # the fewest and the most that are decided together for a forecast
_SAMPLE_SHARE = 0.01  # of the job's blocks
_SAMPLE_S = 6  # the most that the sample would take, if each block were decided alone
_SHORT_S = 8  # a job that is no longer, even then, needs no sample


def decision_ms(players: Mapping[str, Player], episodes: EpisodeSet) -> dict[str, float]:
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


def seconds_per_block(
    rules: Mapping[str, Player], episodes: EpisodeSet, alone_ms: Mapping[str, float]
) -> float:
    """What all `rules` take when blocks are decided together, which is far quicker than alone."""
    alone, total = sum(alone_ms[name] for name in rules) / 1000, len(episodes) * episodes.blocks
    if alone * total < _SHORT_S:
        return alone
    wanted = min(max(_SAMPLE_SHARE * total, 16), _SAMPLE_S / alone)
    count, seconds = int(np.clip(wanted, *_SAMPLE_BLOCKS)), 0.0
    for task, rule in rules.values():
        seconds += next(blocks(rule, task.make(count, episodes.part), episodes.seeds[0]))["seconds"]
    return seconds / count
