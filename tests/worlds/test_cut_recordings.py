"""Intervals on recordings whose episodes merely cut one slow series."""

import numpy as np
import pytest
from bdris_agents.episodes import EpisodeSet
from helpers import sampled
from scipy.signal import lfilter

from bdris_gym.worlds.timeline import Timeline, running_on

TAKES, BLOCKS = 200, 50
EDGES = np.arange(TAKES + 1) * BLOCKS


def slow(rng, takes, blocks, memory=200):
    """Rows of shadowing that has a mean of 0 and remembers so many blocks, under fast fading."""
    kept = np.exp(-1 / memory)
    steps = rng.normal(size=(takes, blocks)) * np.sqrt(1 - kept**2)
    steps[:, 0] = rng.normal(size=takes)
    return (4 * lfilter([1], [1, -kept], steps) + 2 * rng.normal(size=steps.shape)).ravel()


def tiled(level):
    tiling = Timeline(len(level), EDGES[:-1], "all", BLOCKS).tiling([level])
    assert (tiling.first_block == EDGES[:-1]).all()
    return EpisodeSet(
        "all", range(TAKES), BLOCKS, tiling.blocks, tiling.stretch, tiling.first_block
    )


@pytest.mark.parametrize("recordings", sampled(3, [1, 10, TAKES]))
def test_the_interval_covers_the_truth_however_many_recordings_were_cut(recordings):
    covered = []
    for seed in range(150):
        level = slow(np.random.default_rng(seed), recordings, TAKES * BLOCKS // recordings)
        if interval := tiled(level).mean_interval(level.reshape(TAKES, BLOCKS))[1]:
            covered.append(interval[0] < 0 < interval[1])
    assert len(covered) > 130
    assert np.mean(covered) > 0.88  # with each episode as a stretch, one recording gets 0.5


def test_separate_episodes_stay_separate():
    for seed in range(50):
        assert tiled(slow(np.random.default_rng(seed), TAKES, BLOCKS)).stretch.max() == TAKES - 1


def test_a_few_short_episodes_are_mostly_judged_rightly():
    def joined(recordings):
        rngs, edges = map(np.random.default_rng, range(200)), np.arange(11) * BLOCKS
        levels = (slow(rng, recordings, 10 * BLOCKS // recordings) for rng in rngs)
        return np.mean([bool(running_on(edges, [level])) for level in levels])

    assert joined(1) > 0.75
    assert joined(10) < 0.03


def test_a_jump_is_a_break_among_cuts():
    level = slow(np.random.default_rng(0), 1, TAKES * BLOCKS)
    level[EDGES[70] :] += 30
    assert running_on(EDGES, [level]) == set(EDGES[1:-1]) - {EDGES[70]}
