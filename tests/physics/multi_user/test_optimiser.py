import literal
import numpy as np
import pytest
from helpers import gaussian, sampled
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, polar

from bdris_gym.physics import Links, Reward, closed_form, optimise, optimise_diagonal
from bdris_gym.physics.multi_user.local_search import local_search
from bdris_gym.physics.multi_user.loops.lbfgs import ascend
from bdris_gym.physics.multi_user.precoders import rzf, water_filling, wmmse
from bdris_gym.physics.panel.wiring import Dense, Sparse, make_wiring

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
    links, wiring = draw(0, 4, 5, 8, direct=0), Dense(4, 2, False)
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
def test_the_optimiser_is_never_below_simpler_ones(seed, users, size, kind, symmetric, precoder):
    links, wiring = draw(seed, users, 3, 8), make_wiring(8, size, kind, 1, symmetric)
    end = reached(optimise, wiring, links, precoder)
    for method in (closed_form, optimise_diagonal):
        assert (end >= reached(method, wiring, links, precoder) * (1 - 1e-4)).all()


@pytest.mark.parametrize("precoder", [rzf, wmmse, water_filling])
@pytest.mark.parametrize(("size", "kind"), [(1, "full"), (2, "full"), (8, "full"), (4, "band")])
def test_a_blocks_answer_does_not_depend_on_its_batch(size, kind, precoder):
    links = draw(1, 4, 2, 8, blocks=5)
    links.H1[1] = links.H1[0]  # a feed that a whole batch shares takes another path
    reward = Reward(make_wiring(8, size, kind, 1, False), precoder)
    together = optimise(reward, links)
    for blocks in ([3], [1, 0], [4, 2, 0]):
        apart = optimise(reward, links.of_blocks(blocks))
        np.testing.assert_array_equal(apart, together[blocks])


@pytest.mark.parametrize("wiring", sampled(2, [Dense(18, 1, False), Sparse(1, 18, 7, stem=True)]))
def test_a_large_batch_rounds_as_a_lone_block_does(wiring):
    """NumPy multiplies large arrays in another order, and SciPy sorts a whole batch's equations."""
    links, reward = draw(2, 4, 3, 18, blocks=40), Reward(wiring, rzf)
    together = optimise(reward, links)
    for block in range(5):
        np.testing.assert_array_equal(optimise(reward, links.of_blocks([block])), together[[block]])


@pytest.mark.parametrize("size", [1, 4, 16])
def test_links_of_ones_are_turned_to_the_direct_link(size):
    links = Links(np.full((1, 1, 1), -8.0), np.ones((1, 16, 1)), np.ones((1, 1, 16)))
    for method in (closed_form, optimise):
        rate = reached(method, Dense(16 // size, size, False), links)
        assert rate == pytest.approx(np.log2(1 + (16 + 8) ** 2))


@pytest.mark.parametrize(("users", "size"), [(1, 1), (2, 1), (3, 1), (3, 2)])
def test_real_links_give_what_the_same_links_give_in_other_phases(users, size):
    """A phase for each group of the feed changes no optimum, and takes it off the real axis."""
    links = Links(*(link.real + 0j for link in draw(0, users, 3, 16, blocks=40)[:3]))
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((16 // size, 1))).repeat(size, 0)
    wiring = Dense(16 // size, size, False)
    real, turned = (reached(optimise, wiring, links._replace(H1=links.H1 * t)) for t in (1, turns))
    assert real.mean() == pytest.approx(turned.mean(), rel=0.005)


def test_on_a_feed_of_one_mode_all_users_but_the_best_are_silenced():
    """Then the best user hears the whole feed, through what of its link no other user shares."""
    links = draw(0, 3, 2, 8, blocks=10, direct=0)
    links = links._replace(H1=10 * links.H1[:, :, :1] * [1, 1j])
    alone = 1 / np.linalg.inv(links.h2 @ links.h2.conj().swapaxes(1, 2)).diagonal(0, 1, 2).real
    best = np.log2(1 + alone.max(axis=1) * np.linalg.norm(links.H1, axis=(1, 2)) ** 2)
    np.testing.assert_allclose(reached(optimise, Dense(1, 8, False), links), best, rtol=2e-3)


@pytest.mark.parametrize("stem", [False, True])
@pytest.mark.parametrize(
    ("users", "antennas"), [(1, 3), (2, 3), (4, 4), pytest.param(4, 2, marks=pytest.mark.slow)]
)
def test_degree_2u_less_1_equals_a_reciprocal_fully_connected_panel(users, antennas, stem):
    links, degree = draw(0, users, antennas, 12, blocks=200), 2 * min(users, antennas) - 1
    for method in (closed_form, optimise):
        full = reached(method, Dense(1, 12, True), links)
        sparse = reached(method, Sparse(1, 12, degree, stem), links)
        assert sparse.mean() > full.mean() * (1 - 2e-4)  # a turn of the whole panel may gain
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
    monkeypatch.setattr("bdris_gym.physics.multi_user.loops.lbfgs._SEATED_VALUES", 15)
    peaks, curvatures = np.random.default_rng(0).normal(size=(20, 5)), np.logspace(0, 3, 5)

    def objective(which, points):
        off = points - peaks[which]
        return 1 - (curvatures * off**2).sum(axis=1), -2 * curvatures * off

    found, values = ascend(objective, lambda points: points, np.zeros((20, 5)), 150, 1e-12)
    np.testing.assert_array_equal(values, objective(np.arange(20), found)[0])
    np.testing.assert_allclose(found, peaks, atol=1e-3)


def test_under_wmmse_the_optimiser_follows_the_ridge_of_a_feed_that_is_nearly_one_ray():
    rng = np.random.default_rng(0)
    links = draw(0, 4, 6, 16, blocks=6, direct=0)
    ray = np.exp(2j * np.pi * rng.random((16, 1))) * np.exp(2j * np.pi * rng.random(6))
    links, reward = links._replace(H1=30 * ray + links.H1), Reward(Dense(4, 4, False), wmmse)
    found = optimise(reward, links)
    further = local_search(reward, links, found, rounds=3000, tolerance=1e-9)[1]
    assert reward(links, found).sum_rate.mean() > 0.995 * further.mean()
