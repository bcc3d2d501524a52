import literal
import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, polar

from bdris_gym.physics import Links, Reward, closed_form, optimise
from bdris_gym.physics.ascent import ascend
from bdris_gym.physics.sum_rate import rzf, water_filling, wmmse
from bdris_gym.physics.wiring import Dense, Sparse, make_wiring

seeds = st.integers(0, 10**6)


def draw(seed, users, antennas, elements, blocks=3, direct=0.3):
    rng = np.random.default_rng(seed)
    h, h2 = gaussian(rng, blocks, users, antennas), gaussian(rng, blocks, users, elements)
    return Links(direct * h, gaussian(rng, blocks, elements, antennas), h2)


def reached(method, wiring, links, precoder=rzf):
    reward = Reward(wiring, precoder)
    actions = method(reward, links)
    assert abs(actions).max() <= 1 + 1e-9
    return reward(links, actions).sum_rate


def test_the_closed_form_sends_each_user_a_mode_of_the_feed():
    links, wiring = draw(0, 4, 5, 8), Dense(4, 2, False)
    panels = wiring.blocks(closed_form(Reward(wiring, rzf), links))
    for H1, h2, found in zip(links.H1, links.h2, panels, strict=True):
        modes = np.linalg.svd(H1, full_matrices=False)[0]
        dense = sum(np.outer(h / np.linalg.norm(h), modes[:, u].conj()) for u, h in enumerate(h2))
        expected = [polar(dense[at : at + 2, at : at + 2])[0] for at in range(0, 8, 2)]
        np.testing.assert_allclose(block_diag(*found), block_diag(*expected), atol=1e-8)


@given(
    seeds,
    st.integers(1, 4),
    st.sampled_from([1, 2, 8]),
    st.sampled_from(["full", "band", "stem"]),
    st.booleans(),
    st.sampled_from([rzf, wmmse, water_filling]),
)
def test_the_optimiser_is_never_below_the_closed_form(seed, users, size, kind, symmetric, precoder):
    links, wiring = draw(seed, users, 3, 8), make_wiring(8, size, kind, 1, symmetric)
    start, end = (reached(method, wiring, links, precoder) for method in (closed_form, optimise))
    assert (end >= start - 1e-6).all()


@pytest.mark.parametrize("stem", [False, True])
@pytest.mark.parametrize(("users", "antennas"), [(1, 3), (2, 3), (4, 4), (4, 2)])
def test_degree_2u_less_1_equals_a_reciprocal_fully_connected_panel(users, antennas, stem):
    links, degree = draw(0, users, antennas, 12, blocks=200), 2 * min(users, antennas) - 1
    for method in (closed_form, optimise):
        full = reached(method, Dense(1, 12, True), links)
        sparse = reached(method, Sparse(1, 12, degree, stem), links)
        assert sparse.mean() == pytest.approx(full.mean(), rel=2e-4)
        assert np.median(abs(sparse / full - 1)) < 1e-6
    if degree > 1:
        fewer = reached(closed_form, Sparse(1, 12, degree - 1, stem), links)
        assert np.median(abs(fewer / reached(closed_form, Dense(1, 12, True), links) - 1)) > 1e-3


@pytest.mark.parametrize(("rows", "antennas"), [(2, 4), (4, 3)])
def test_the_best_mimo_channel_has_the_products_of_the_singular_values(rows, antennas):
    links, count = draw(0, rows, antennas, 9, direct=0), min(rows, antennas)
    access, feed = (np.linalg.svd(link, compute_uv=False) for link in (links.h2, links.H1))
    best = access[:, :count] * feed[:, :count]
    reward = Reward(Dense(1, 9, False), water_filling)
    for method in (closed_form, optimise):
        H = reward.channel(links, method(reward, links))[0]
        np.testing.assert_allclose(np.linalg.svd(H, compute_uv=False), best, rtol=1e-5)
    bound = [literal.capacity(np.diag(values)) for values in best]
    assert (reached(optimise, Dense(3, 3, False), links, water_filling) < bound).all()


def test_at_a_low_snr_wmmse_gives_the_strongest_user_the_strongest_mode():
    links = draw(0, 3, 3, 6, blocks=20, direct=0)
    links = links._replace(H1=0.01 * links.H1)
    gain = np.linalg.norm(links.h2, axis=2).max(axis=1) * np.linalg.norm(links.H1, 2, axis=(1, 2))
    found = reached(optimise, Dense(1, 6, False), links, wmmse)
    np.testing.assert_allclose(found, np.log2(1 + gain**2), rtol=1e-3)


@pytest.mark.parametrize("kind", ["full", "band"])
@pytest.mark.parametrize("precoder", [rzf, wmmse, water_filling])
@pytest.mark.parametrize("gain", [0, 1e-40, 1e30])
def test_degenerate_links_give_an_action(kind, precoder, gain):
    links = Links(
        *(gain * np.ones(shape, complex) for shape in [(2, 3, 2), (2, 8, 2)]),
        np.ones((2, 3, 8), complex),
    )
    for method in (closed_form, optimise):
        assert np.isfinite(
            reached(method, make_wiring(8, 8, kind, 1, False), links, precoder)
        ).all()


def test_the_ascent_finds_each_problems_own_peak_in_few_rounds(monkeypatch):
    """Gradient steps would need thousands for these curvatures."""
    monkeypatch.setattr("bdris_gym.physics.ascent._BATCH_VALUES", 15)
    peaks, curvatures = np.random.default_rng(0).normal(size=(7, 5)), np.logspace(0, 3, 5)

    def objective(which, points):
        off = points - peaks[which]
        return 1 - (curvatures * off**2).sum(axis=1), -2 * curvatures * off

    found = ascend(objective, lambda points: points, np.zeros((7, 5)), 120, 1e-12)
    np.testing.assert_allclose(found, peaks, atol=1e-3)
