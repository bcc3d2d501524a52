"""The networks' own arithmetic, in torch, is that of the env."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from bdris_agents.learners import rate_gradients
from bdris_agents.learners.ascents import make_ascents, steepest, turned
from bdris_agents.learners.panel_network import PanelNetwork, _assess, _polar
from bdris_agents.learners.setup import SCENARIO_KEYS, Setup
from helpers import BEAM, gaussian, sampled
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.envs import observed_links
from bdris_gym.physics import Dense, Links, Panel, Reward, make_reward
from bdris_gym.physics.multi_user.precoders import rzf, water_filling, wmmse
from bdris_gym.physics.panel.unitary import nearest_unitary


def unit(values):
    flat = np.asarray(values).reshape(len(values), -1)
    return flat / np.linalg.norm(flat, axis=1, keepdims=True)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"num_users": 1, "num_antennas": 3, "noise_dbw": -170},
        {"scenario": "mimo"},
        {"reflect_users": 1},
        {"reflect_users": 1, "panel_mode": "reflect"},
        {"reflect_users": 2, "panel_mode": "hybrid"},
        {"scenario": "mimo", "reflect_users": 1, "panel_mode": "hybrid"},
    ],
)
def test_the_network_reads_the_links_that_the_env_pays_on(keys):
    env = gym.make(BEAM, **keys)
    scenario, seen = env.unwrapped.scenario, env.reset(seed=0)[0][None]
    sizes = seen.size, env.action_space.shape[0]
    network = PanelNetwork(Setup(*sizes, **{key: getattr(scenario, key) for key in SCENARIO_KEYS}))
    read = Links(*(x.numpy() for x in network._at_ports(*network._links(torch.from_numpy(seen)))))
    shown = Panel(scenario).applied(observed_links(seen, scenario), np.zeros(1))
    for found, expected in zip(read[:3], shown[:3], strict=True):
        np.testing.assert_allclose(found, expected, 1e-5)

    action = np.random.default_rng(0).uniform(-1, 1, sizes[1]).astype(np.float32)
    foreseen = make_reward(scenario)(read, action[None]).sum_rate[0]
    assert foreseen == pytest.approx(env.step(action)[1], rel=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 6), st.floats(-60, 60))
def test_the_networks_rate_is_the_envs_under_zero_forcing(seed, users, antennas, snr_db):
    H = gaussian(np.random.default_rng(seed), 3, users, antennas) * 10 ** (snr_db / 20)
    nats = _assess(torch.from_numpy(H))[1].flatten()
    np.testing.assert_allclose(nats / np.log(2), rzf(H).rates.sum(axis=1), 1e-5)


@given(st.integers(0, 10**6), st.integers(1, 8), st.floats(-3, 6))
def test_the_networks_polar_factor_is_within_1_percent_of_the_envs(seed, size, exponent):
    """That holds for singular values of a tenth of the block's norm or more. Lower ones shrink."""
    rng = np.random.default_rng(seed)
    left, right = nearest_unitary(gaussian(rng, 2, 2, 3, size, size), False)
    values = rng.random((2, 3, 1, size)) ** 4 + 0.11
    values = np.maximum(values, 0.105 * np.linalg.norm(values, axis=3, keepdims=True))
    blocks = 10**exponent * left * values @ right
    error = _polar(torch.from_numpy(blocks)).numpy() - nearest_unitary(blocks, False)
    assert np.linalg.norm(error, 2, axis=(2, 3)).max() < 0.01


@pytest.mark.parametrize("snr_db", sampled(2, [-10, 10]))
def test_each_gradient_settles_on_the_gradient_of_the_envs_precoder(snr_db):
    H = gaussian(np.random.default_rng(0), 5, 3, 4) * 10 ** (snr_db / 20)
    tensor = torch.from_numpy(H)
    np.testing.assert_allclose(
        unit(rate_gradients.zero_forcing(tensor).gradient), unit(rzf(H).gradient())
    )
    for step, kept, precoder in (
        (rate_gradients.weighted_mmse, torch.ones(5, 3, 1, dtype=torch.float64), wmmse),
        (rate_gradients.capacity, tensor.mH, water_filling),
    ):
        for _ in range(2000):
            gradient, kept = step(tensor, kept)
        np.testing.assert_allclose(unit(gradient), unit(precoder(H).gradient()), atol=5e-3)


@pytest.mark.parametrize(("size", "symmetric"), [(1, False), (4, False), (4, True)])
def test_a_climb_has_the_envs_channel_and_gradient_and_can_silence_a_user(size, symmetric):
    rng = np.random.default_rng(0)
    links = Links(0.1 * gaussian(rng, 2, 3, 2), gaussian(rng, 2, 32, 2), gaussian(rng, 2, 3, 32))
    reward = Reward(Dense(32 // size, size, symmetric), rzf)
    start = nearest_unitary(gaussian(rng, 2, 32 // size, size, size), symmetric)
    served = np.array([[True, True, False]] * 2)
    ascents = make_ascents(links, start, served, True, torch.zeros(1, dtype=torch.float64))

    def played(panels):
        return reward(links, reward.wiring.actions(panels.numpy()))

    gradient = rate_gradients.zero_forcing(
        ascents.direct + ascents.gain * ascents.passed(ascents.start)
    ).gradient
    turn = steepest(ascents.start, ascents.pulled(gradient * ascents.gain), symmetric)
    move = torch.view_as_real(turned(ascents.start, 1e-7 * turn) - ascents.start)
    np.testing.assert_allclose(unit(move), unit(played(ascents.start).gradient()), atol=1e-5)

    panels = ascents.silenced(ascents.silenced(ascents.start, symmetric), symmetric).numpy()
    np.testing.assert_allclose(panels, nearest_unitary(panels, symmetric), atol=1e-9)
    H = reward.channel(links, reward.wiring.actions(panels))[0]
    assert abs(H[:, 2]).max() < 1e-6 * abs(H[:, :2]).max()
