import literal
import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, polar
from scipy.optimize import minimize

from bdris_gym.physics import climb, closed_form, effective_channel, user_rates
from bdris_gym.physics.links import Links
from bdris_gym.physics.sum_rate import _rate_and_slope
from bdris_gym.physics.unitary import nearest_unitary

seeds = st.integers(0, 10**6)


def draw(seed, users, antennas, elements, blocks=3, direct=0.3):
    rng = np.random.default_rng(seed)
    h, h2 = gaussian(rng, blocks, users, antennas), gaussian(rng, blocks, users, elements)
    return Links(direct * h, gaussian(rng, blocks, elements, antennas), h2)


def sum_rates(links, blocks):
    return user_rates(effective_channel(links, blocks)).sum(axis=1)


@given(seeds, st.integers(1, 6), st.integers(1, 6), st.floats(-40, 60))
def test_rates_are_those_of_the_literal_precoder(seed, users, antennas, snr_db):
    H = gaussian(np.random.default_rng(seed), 2, users, antennas) * 10 ** (snr_db / 20)
    np.testing.assert_allclose(user_rates(H), [literal.user_rates(each) for each in H], rtol=1e-6)


@pytest.mark.parametrize("snr_db", [-400, 0, 300, 600])
def test_orthogonal_users_share_the_power_equally(snr_db):
    H = np.fft.fft(np.eye(4), norm="ortho")[None, :3] * 10 ** (snr_db / 20)
    np.testing.assert_allclose(user_rates(H), np.log1p(10 ** (snr_db / 10) / 3) / np.log(2))


@pytest.mark.parametrize("scale", [0, 1e-150, 1e32])
def test_rates_stay_finite_with_twin_users_at_any_power(scale):
    rates = user_rates(np.full((1, 3, 2), scale, complex))
    assert np.isfinite(rates).all() and (rates >= 0).all()


@given(seeds, st.integers(1, 4))
def test_the_slope_points_along_the_numerical_gradient(seed, users):
    links = draw(seed, users, 3, 4, blocks=1)
    blocks = gaussian(np.random.default_rng(seed + 1), 1, 2, 2, 2)
    nudges = 1e-6 * np.eye(16).view(complex).reshape(16, 1, 2, 2, 2)
    numerical = np.array(
        [sum_rates(links, blocks + n) - sum_rates(links, blocks - n) for n in nudges]
    )
    slope = _rate_and_slope(*links[:3], blocks)[1].ravel().view(float)
    np.testing.assert_allclose(
        slope / 2**0.5, numerical[:, 0] / np.linalg.norm(numerical), atol=1e-5
    )


@given(seeds, st.sampled_from([1, 2, 4, 9, 20]), st.floats(-30, 30), st.booleans())
def test_the_nearest_unitary_is_the_polar_factor(seed, size, exponent, symmetric):
    blocks = gaussian(np.random.default_rng(seed), 5, size, size) * 10**exponent
    expected = [polar(block + symmetric * block.T)[0] for block in blocks]
    np.testing.assert_allclose(nearest_unitary(blocks, symmetric), expected, atol=1e-8)


@given(seeds, st.integers(0, 3), st.sampled_from([0, 1e-12, 1e-7, 1e-5]), st.booleans())
def test_blocks_of_low_rank_become_unitary(seed, rank, noise, symmetric):
    rng = np.random.default_rng(seed)
    factor = gaussian(rng, 5, 4, rank)
    found = nearest_unitary(
        factor @ factor.swapaxes(1, 2) + noise * gaussian(rng, 5, 4, 4), symmetric
    )
    assert abs(found @ found.conj().swapaxes(1, 2) - np.eye(4)).max() < 1e-8
    assert not symmetric or abs(found - found.swapaxes(1, 2)).max() < 1e-6


def test_the_closed_form_is_that_of_the_design():
    links = draw(0, 4, 5, 8)
    for H1, h2, found in zip(links.H1, links.h2, closed_form(links, 2, False), strict=True):
        modes = np.linalg.svd(H1, full_matrices=False)[0]
        dense = sum(np.outer(h / np.linalg.norm(h), modes[:, u].conj()) for u, h in enumerate(h2))
        expected = [polar(dense[at : at + 2, at : at + 2])[0] for at in range(0, 8, 2)]
        np.testing.assert_allclose(block_diag(*found), block_diag(*expected), atol=1e-8)


@given(seeds, st.integers(1, 5), st.sampled_from([1, 2, 4]), st.booleans())
def test_a_climb_never_loses_and_stays_feasible(seed, users, size, symmetric):
    links = draw(seed, users, 3, 4)
    start = closed_form(links, size, symmetric)
    end = climb(links, start, symmetric)
    assert (sum_rates(links, end) >= sum_rates(links, start)).all()
    np.testing.assert_allclose(nearest_unitary(end, symmetric), end, atol=1e-6)


def test_a_general_optimiser_finds_little_more():
    links = draw(0, 2, 3, 4, blocks=6)
    end = climb(links, closed_form(links, 2, False), False)

    def loss(parts):
        return -sum_rates(
            links, nearest_unitary(parts.view(complex).reshape(end.shape), False)
        ).sum()

    polished = minimize(loss, end.ravel().view(float), method="L-BFGS-B", options={"maxiter": 50})
    assert sum_rates(links, end).sum() > 0.995 * -polished.fun
