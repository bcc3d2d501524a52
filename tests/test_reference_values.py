"""Values from an independent Monte-Carlo model of the same system, 10⁶ blocks each."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import SWITCH, sampled

from bdris_gym import Scenario, protocols

# always OFF, always ON, Neyman-Pearson, oracle; the best P̃fa; its accuracy
REFERENCE = {
    "near_surface": ((2.063, 1.920, 2.117, 2.251), 0.56, 0.733),
    "paper": ((1.493, 0.669, 1.323, 1.537), 0.56, 0.691),
    "low_noise": ((10.174, 10.293, 10.877, 11.216), 0.55, 0.800),
    "slow": ((2.073, 2.163, 2.192, 2.328), 0.57, 0.733),
}


@pytest.mark.parametrize("scenario", sampled(4, REFERENCE))
def test_the_named_scenarios(scenario):
    # Long strides and short spells keep the distribution and make the blocks nearly independent.
    envs = gym.make_vec(SWITCH, 4000, scenario=scenario, step_m=50, mean_blocked_blocks=1)
    envs.reset(seed=0)
    means = []
    for _ in range(200):
        info = envs.step(np.full(4000, 4))[4]
        off, on = info["throughput_off"], info["throughput_on"]
        values = (off, on, info["throughput"], np.maximum(off, on), info["los"] != info["ris_on"])
        means.append(np.mean(values, axis=1))
    rates, pfa, accuracy = REFERENCE[scenario]
    assert np.mean(means, axis=0) == pytest.approx([*rates, accuracy], rel=0.01)
    assert envs.normalized_pfa == pytest.approx(pfa, abs=0.03)


@pytest.mark.parametrize(("group_size", "expected"), [(4, 0.40), (1, 0.85)])
def test_blocked_throughput_near_the_panel(group_size, expected):
    region = Scenario()
    points = np.random.default_rng(0).uniform(region.region_min, region.region_max, (200_000, 3))
    result = protocols.at_positions("always_on", points, False, group_size=group_size)
    assert result.throughput.mean() == pytest.approx(expected, abs=0.015)
