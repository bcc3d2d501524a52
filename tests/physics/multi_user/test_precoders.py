import literal
import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.physics.multi_user.precoders import rzf, uplink, user_rates, water_filling, wmmse

seeds, sizes = st.integers(0, 10**6), st.integers(1, 6)


def channels(seed, users, antennas, snr_db):
    rng = np.random.default_rng(seed)
    return gaussian(rng, 2, users, antennas) * rng.uniform(0.3, 1, (users, 1)) * 10 ** (snr_db / 20)


@given(seeds, st.integers(1, 6), st.integers(1, 6), st.floats(-40, 60))
def test_rates_are_those_of_the_literal_precoder(seed, users, antennas, snr_db):
    H = gaussian(np.random.default_rng(seed), 2, users, antennas) * 10 ** (snr_db / 20)
    np.testing.assert_allclose(user_rates(H), [literal.user_rates(each) for each in H], rtol=1e-6)


@pytest.mark.parametrize("snr_db", [-400, 0, 300, 600])
def test_orthogonal_users_share_the_power_equally(snr_db):
    H = np.fft.fft(np.eye(4), norm="ortho")[None, :3] * 10 ** (snr_db / 20)
    np.testing.assert_allclose(user_rates(H), np.log1p(10 ** (snr_db / 10) / 3) / np.log(2))


@pytest.mark.parametrize("precoder", [rzf, wmmse, water_filling])
@pytest.mark.parametrize("scale", [0, 1e-150, 1e-60, 1e32])
def test_all_stays_finite_with_twin_users_at_any_power(precoder, scale):
    served = precoder(np.array([[[1, 1]] * 3, [[1, 1j], [0, 0], [1, 2]]]) * complex(scale))
    assert (served.rates >= 0).all()
    assert all(np.isfinite(a).all() for a in (served.rates, served.gradient(), served.precoder()))


@given(seeds, sizes, sizes, st.floats(-40, 60))
def test_wmmse_is_never_under_rzf_and_its_precoder_gives_its_rates(seed, users, antennas, snr_db):
    H = channels(seed, users, antennas, snr_db)
    served = wmmse(H)
    assert (served.rates.sum(axis=1) >= user_rates(H).sum(axis=1)).all()
    for each, W, rates in zip(H, served.precoder(), served.rates, strict=True):
        assert np.linalg.norm(W) == pytest.approx(1)
        np.testing.assert_allclose(rates, literal.rates_under(each, W), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("users", "antennas"), [(2, 6), (4, 4), (5, 3)])
@pytest.mark.parametrize("snr_db", [-10, 10])
def test_wmmse_ends_where_the_literal_iteration_does(users, antennas, snr_db):
    H = channels(0, users, antennas, snr_db)
    expected = [literal.wmmse_rates(each, 600) for each in H]
    np.testing.assert_allclose(wmmse(H).rates, expected, atol=1e-3)


@pytest.mark.parametrize("snr_db", [-10, 10, 50])
def test_wmmse_water_fills_orthogonal_users_at_any_power(snr_db):
    H = np.diag([3, 1, 0.5 + 0j]) * 10 ** (snr_db / 20)
    assert wmmse(H[None]).rates.sum() == pytest.approx(literal.capacity(H), rel=1e-6)


@given(seeds, sizes, sizes, st.floats(-30, 40))
def test_water_filling_gives_the_capacity_and_its_precoder(seed, users, antennas, snr_db):
    H = channels(seed, users, antennas, snr_db)
    served = water_filling(H)
    for each, W, (rate,) in zip(H, served.precoder(), served.rates, strict=True):
        assert rate == pytest.approx(literal.capacity(each), rel=1e-6)
        assert np.linalg.norm(W) == pytest.approx(1)
        received = np.eye(users) + each @ W @ (each @ W).conj().T
        assert rate == pytest.approx(np.log2(np.linalg.det(received).real), rel=1e-6)


@pytest.mark.parametrize("twins", [2, 3, 5])
@pytest.mark.parametrize("snr_db", [-20, 0, 30, 60])
def test_of_users_with_one_channel_wmmse_serves_one(twins, snr_db):
    H = np.tile(channels(0, 1, 3, snr_db), (1, twins, 1))
    alone = np.log2(1 + np.sum(abs(H[:, 0]) ** 2, axis=1))
    np.testing.assert_allclose(wmmse(H).rates.sum(axis=1), alone, rtol=1e-5)


@given(seeds, sizes, sizes, st.floats(-30, 40))
def test_the_uplink_has_the_rates_of_mmse_receivers_and_their_gradient(
    seed, users, antennas, snr_db
):
    rng, H = np.random.default_rng(seed), channels(seed, users, antennas, snr_db)
    roots = rng.normal(size=(2, users))
    rate, in_H, in_roots = uplink(H, roots)
    sent = H[0] * (roots[0] / np.linalg.norm(roots[0]))[:, None]
    heard = np.eye(antennas) + sent.conj().T @ sent
    sinr = [row @ np.linalg.solve(heard - np.outer(row.conj(), row), row.conj()) for row in sent]
    assert rate[0] == pytest.approx(np.log2(1 + np.real(sinr)).sum(), rel=1e-6)

    dH, dr = 1e-6 * H * gaussian(rng, *H.shape), 1e-6 * roots * rng.normal(size=roots.shape)
    rise = (uplink(H + dH, roots + dr)[0] - uplink(H - dH, roots - dr)[0]) / 2
    foreseen = (in_H.conj() * dH).real.sum(axis=(1, 2)) + (in_roots * dr).sum(axis=1)
    np.testing.assert_allclose(rise, foreseen, rtol=1e-4, atol=1e-12)
