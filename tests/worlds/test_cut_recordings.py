"""Intervals on recordings with slow shadowing, also where episodes merely cut one series."""

import numpy as np
import pytest
from bdris_agents.play.episodes import EpisodeSet
from helpers import sampled
from scipy.signal import lfilter

from bdris_gym.worlds.timeline import Timeline, correlation_blocks, running_on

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
    assert len(covered) > 100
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


def shadowed(rng, blocks, memory, hidden_by):
    """3 dB of shadowing, under Rayleigh fading or under 20 dB of blockage."""
    kept = np.exp(-1 / np.array([[memory], [15]]))
    steps = rng.normal(size=(2, blocks)) * np.sqrt(1 - kept**2)
    steps[:, 0] = rng.normal(size=2)
    shadow, blocker = (lfilter([1], [1, -k], each) for (k,), each in zip(kept, steps, strict=True))
    if hidden_by == "fading":
        return 3 * shadow + 10 * np.log10(rng.exponential(size=blocks))
    return 3 * shadow - 20 * (blocker > 0.5) + rng.normal(size=blocks)


@pytest.mark.parametrize("hidden_by", ["fading", "blockage"])
def test_the_correlation_time_is_that_of_the_shadowing(hidden_by):
    rngs = map(np.random.default_rng, range(9))
    found = [correlation_blocks(shadowed(rng, 20_000, 200, hidden_by)) for rng in rngs]
    assert 150 < np.median(found) < 400
    assert correlation_blocks(np.random.default_rng(0).normal(size=5000)) == 1


@pytest.mark.parametrize("hidden_by", ["fading", "blockage"])
@pytest.mark.parametrize("part", ["test", pytest.param("all", marks=pytest.mark.slow)])
def test_nine_in_ten_of_the_intervals_that_are_given_cover_the_truth(part, hidden_by):
    def rate(level_db):
        return np.log2(1 + 10 ** (1.5 + level_db / 10))

    rng, covered = np.random.default_rng(0), []
    truth = rate(shadowed(rng, 400_000, 1, hidden_by)).mean()
    timeline = Timeline(5000, np.zeros(1, int), part, BLOCKS)
    for memory in [20, 50, 150, 500] * 40:
        level = shadowed(rng, 5000, memory, hidden_by)
        first, blocks, stretch = timeline.tiling([level])
        episodes = EpisodeSet(part, range(len(first)), BLOCKS, blocks, stretch, first)
        if interval := episodes.mean_interval(rate(level[first[0] :]).reshape(-1, BLOCKS))[1]:
            covered.append(interval[0] < truth < interval[1])
    assert len(covered) > 40 and np.mean(covered) > (0.9 if part == "test" else 0.86)
