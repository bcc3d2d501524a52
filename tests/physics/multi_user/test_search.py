"""When the search restarts, and when it stops."""

import numpy as np
import pytest
from helpers import gaussian

from bdris_gym.physics import Effort, Links, Reward, optimise_diagonal, rzf
from bdris_gym.physics.multi_user import search
from bdris_gym.physics.panel.wiring import Dense


@pytest.fixture
def rounds(monkeypatch):
    """For each round of restarts, its blocks and the shares by which it raised their sum rates."""
    seen, keep_best = [], search._keep_best

    def watched(best, reward, optima, reached, blocks):
        before = best.sum_rate[blocks]
        keep_best(best, reward, optima, reached, blocks)
        seen.append((blocks, best.sum_rate[blocks] / before - 1))

    monkeypatch.setattr(search, "_keep_best", watched)
    return seen


def run(users, antennas, elements, restart_rounds):
    rng, blocks = np.random.default_rng(0), 60
    H1, h2 = gaussian(rng, blocks, elements, antennas), gaussian(rng, blocks, users, elements)
    links = Links(np.zeros((blocks, users, antennas)), H1, h2)
    optimise_diagonal(
        Reward(Dense(elements, 1, False), rzf), links, Effort(restart_rounds=restart_rounds)
    )


def test_a_block_stops_after_its_first_round_that_gains_little(rounds):
    run(users=5, antennas=3, elements=12, restart_rounds=50)
    assert len(rounds) > 2
    following = [blocks for blocks, _ in rounds[1:]] + [[]]
    for (blocks, gains), going_on in zip(rounds, following, strict=True):
        np.testing.assert_array_equal(going_on, blocks[gains > 0.003])
    # Some gains lie close to each side of the threshold, so another threshold would show.
    gains = np.concatenate([gains for _, gains in rounds])
    assert np.histogram(gains, [0.002, 0.003, 0.005])[0].all()


@pytest.mark.parametrize("restart_rounds", [0, 1, 2])
def test_the_effort_bounds_the_rounds(rounds, restart_rounds):
    run(users=5, antennas=3, elements=12, restart_rounds=restart_rounds)
    assert len(rounds) == restart_rounds


def test_a_panel_with_parts_to_spare_at_a_high_snr_gets_no_restarts(rounds):
    run(users=2, antennas=4, elements=32, restart_rounds=6)
    assert not rounds
