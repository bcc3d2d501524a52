"""The networks' own arithmetic is that of the env."""

import numpy as np
import pytest
import torch
from bdris_agents.learners import slopes
from bdris_agents.learners.climbs import make_climbs, steepest, turned
from helpers import gaussian

from bdris_gym.physics import Dense, Links, Reward
from bdris_gym.physics.multi_user.precoders import rzf, water_filling, wmmse
from bdris_gym.physics.panel.unitary import nearest_unitary


def unit(values):
    flat = np.asarray(values).reshape(len(values), -1)
    return flat / np.linalg.norm(flat, axis=1, keepdims=True)


@pytest.mark.parametrize("snr_db", [-10, 10])
def test_each_slope_settles_on_the_gradient_of_the_envs_precoder(snr_db):
    H = gaussian(np.random.default_rng(0), 5, 3, 4) * 10 ** (snr_db / 20)
    given = torch.from_numpy(H)
    np.testing.assert_allclose(unit(slopes.zero_forcing(given).slope), unit(rzf(H).gradient()))
    for step, kept, precoder in (
        (slopes.weighted_mmse, torch.ones(5, 3, 1, dtype=torch.float64), wmmse),
        (slopes.water_filling, given.mH, water_filling),
    ):
        for _ in range(2000):
            slope, kept = step(given, kept)
        np.testing.assert_allclose(unit(slope), unit(precoder(H).gradient()), atol=5e-3)


@pytest.mark.parametrize(("size", "symmetric"), [(1, False), (4, False), (4, True)])
def test_a_climb_has_the_envs_channel_and_gradient_and_can_silence_a_user(size, symmetric):
    rng = np.random.default_rng(0)
    links = Links(0.1 * gaussian(rng, 2, 3, 2), gaussian(rng, 2, 32, 2), gaussian(rng, 2, 3, 32))
    reward = Reward(Dense(32 // size, size, symmetric), rzf)
    start = nearest_unitary(gaussian(rng, 2, 32 // size, size, size), symmetric)
    served = np.array([[True, True, False]] * 2)
    climbs = make_climbs(links, start, served, True, torch.zeros(1, dtype=torch.float64))

    def played(panels):
        return reward(links, reward.wiring.actions(panels.numpy()))

    slope = slopes.zero_forcing(climbs.direct + climbs.gain * climbs.passed(climbs.start)).slope
    turn = steepest(climbs.start, climbs.pulled(slope * climbs.gain), symmetric)
    move = torch.view_as_real(turned(climbs.start, 1e-7 * turn) - climbs.start)
    np.testing.assert_allclose(unit(move), unit(played(climbs.start).gradient()), atol=1e-5)

    panels = climbs.silenced(climbs.silenced(climbs.start, symmetric), symmetric).numpy()
    np.testing.assert_allclose(panels, nearest_unitary(panels, symmetric), atol=1e-9)
    H = reward.channel(links, reward.wiring.actions(panels))[0]
    assert abs(H[:, 2]).max() < 1e-6 * abs(H[:, :2]).max()
