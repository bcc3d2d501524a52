import literal
import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, polar
from scipy.stats import unitary_group

from bdris_gym import InputError, toolbox


def test_steering_vectors_are_the_papers():
    ux = np.array([[0.1, -0.7]])
    expected = [6 * np.kron(literal.u(4, x), literal.u(9, 0.3)) for x in ux[0]]
    np.testing.assert_allclose(toolbox.steering_vector((4, 9), ux, 0.3), [expected], atol=1e-6)
    np.testing.assert_allclose(toolbox.steering_vector(4, 0.5), 2 * literal.u(4, 0.5), atol=1e-6)


def test_rician_draws_have_their_mean_and_variance():
    drawn = toolbox.rician(np.random.default_rng(0), np.full(200_000, 2j), 3)
    assert drawn.mean() == pytest.approx(2j * np.sqrt(3 / 4), abs=0.01)
    assert drawn.var() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(("elements", "size"), [(4, 1), (9, 3), (16, 4)])
def test_the_orthogonal_codebook_is_the_papers(elements, size):
    dense = [block_diag(*blocks) for blocks in toolbox.orthogonal_codebook(elements, size)]
    np.testing.assert_allclose(dense, literal.codewords(elements, size), atol=1e-9)


def test_a_steered_codeword_adds_all_elements_in_phase():
    incoming, outgoing = toolbox.steering_vector((6, 6), [0.2, 2 / 9], [-0.45, -4 / 9])
    codewords = toolbox.steered_codebook(1e-3 * incoming)
    assert codewords.shape == (249, 36)
    assert abs(codewords @ (outgoing.conj() * incoming)).max() == pytest.approx(36)


@given(st.integers(0, 999), st.integers(1, 5), st.integers(0, 5), st.booleans())
def test_no_feasible_block_is_nearer_than_the_nearest(seed, size, rank, symmetric):
    rng = np.random.default_rng(seed)
    block = gaussian(rng, size, rank) @ gaussian(rng, rank, size)
    found = toolbox.nearest_unitary(block, symmetric)
    np.testing.assert_allclose(found.conj().T @ found, np.eye(size), atol=1e-7)
    others = np.exp(2j * np.pi * rng.random((200, 1, 1)))
    others = unitary_group.rvs(size, 200, rng) if size > 1 else others
    if symmetric:
        np.testing.assert_allclose(found, found.T, atol=1e-7)
        others = others @ others.swapaxes(1, 2)
    elif rank >= size:
        np.testing.assert_allclose(found, polar(block)[0], atol=1e-7)
    assert np.linalg.norm(found - block) <= np.linalg.norm(others - block, axis=(1, 2)).min() + 1e-9
    assert rank or (found == np.eye(size)).all()


@pytest.mark.parametrize(("size", "power"), [(1, 813.2), (4, 1161.0), (36, 1296)])
def test_the_best_panel_meets_nerini_and_clerckxs_closed_form(size, power):
    feed, access = gaussian(np.random.default_rng(0), 2, 1500 if size > 4 else 6000, 36)
    beam, blocks = toolbox.best_panel([0], feed[..., None], access, size)
    grouped = blocks.shape[:3]
    gain = np.einsum(
        "tgi,tgij,tgj->t", access.conj().reshape(grouped), blocks, feed.reshape(grouped)
    )
    assert np.mean(abs(gain * beam[:, 0]) ** 2) == pytest.approx(power, rel=0.015)


def test_the_best_panel_adds_to_the_direct_path_with_the_best_beam():
    rng = np.random.default_rng(0)
    arrival, departure, h2 = gaussian(rng, 8), gaussian(rng, 3), gaussian(rng, 8)
    h, H1 = 2j * departure, np.outer(arrival, departure.conj())
    beam, blocks = toolbox.best_panel(h, H1, h2, 8)
    expected = np.linalg.norm(departure) * (2 + np.linalg.norm(arrival) * np.linalg.norm(h2))
    assert abs((h2.conj() @ blocks[0] @ H1 + h.conj()) @ beam) == pytest.approx(expected)


def test_least_squares_recovers_the_cascade_with_its_closed_form_error():
    rng, panels = np.random.default_rng(0), toolbox.orthogonal_codebook(8, 2)
    cascade = gaussian(rng, 4, 2, 2)
    pilots = np.einsum("cgij,gij->c", panels, cascade) + gaussian(rng, 4000, 16)
    error = toolbox.least_squares(pilots, panels) - cascade
    assert abs(error.mean(axis=0)).max() < 0.02
    assert np.mean(abs(error) ** 2) == pytest.approx(1 / 8, rel=0.02)


def test_the_threshold_test_is_the_papers():
    pilots = 1e-6 * gaussian(np.random.default_rng(0), 5, 40, 6)
    expected = (abs(pilots) ** 2).max(axis=-1) > -np.log(0.6**6) * pilots.var(axis=-1)
    assert 0 < expected.mean() < 1
    assert (toolbox.threshold_test(pilots, 0.6) == expected).all()


def test_patterns_and_counts_of_parts_are_the_fields():
    band, stem = (toolbox.wiring_pattern(4, wiring).astype(int) for wiring in ("band", "stem"))
    assert band.tolist() == [[1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 1]]
    assert stem.tolist() == [[1, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]]
    assert toolbox.wiring_pattern(3).all() and toolbox.wiring_pattern(3, "band", 9).all()
    assert [toolbox.tunable_parts(36, n) for n in (1, 2, 4, 12, 36)] == [36, 54, 90, 234, 666]
    for wiring in ("band", "stem"):
        assert [toolbox.tunable_parts(36, 36, wiring, q) for q in (1, 3, 7)] == [71, 138, 260]
    assert toolbox.tunable_parts(36, 4, reciprocal=False) == 144


@given(st.integers(0, 10**6), st.integers(1, 7), st.floats(-2, 2))
def test_susceptances_give_theta_and_come_back(seed, size, exponent):
    X = np.random.default_rng(seed).normal(size=(2, 3, size, size)) * 10**exponent
    X, identity = X + X.swapaxes(2, 3), np.eye(size)
    theta = toolbox.scattering_matrix(X)
    expected = np.linalg.inv(identity + 1j * X) @ (identity - 1j * X)
    np.testing.assert_allclose(theta, expected, atol=1e-9)
    np.testing.assert_allclose(toolbox.susceptances(theta), X, atol=1e-6 * 10**exponent)


def test_the_precoders_take_leading_axes_and_a_power():
    H = gaussian(np.random.default_rng(0), 2, 1, 3, 4)
    several, one = toolbox.wmmse(H, snr=9), toolbox.water_filling(H, snr=9)
    assert several.W.shape == one.W.shape == (2, 1, 4, 3)
    np.testing.assert_allclose(several.rates[1, 0], literal.wmmse_rates(3 * H[1, 0], 500), 1e-3)
    assert one.rates[1, 0] == pytest.approx([literal.capacity(3 * H[1, 0])])


@pytest.mark.parametrize(
    ("size", "keys"),
    [
        (12, {}),
        (4, {"reciprocal": True, "precoder": "wmmse"}),
        (6, {"wiring": "stem", "wiring_degree": 2}),
        (1, {"phase_bits": 1}),
    ],
)
def test_an_optimised_panel_is_of_its_kind_and_gives_its_rates(size, keys):
    rng = np.random.default_rng(0)
    h, H1, h2 = gaussian(rng, 2, 3), gaussian(rng, 12, 3), gaussian(rng, 2, 12)
    blocks, (W, rates) = toolbox.optimise_panel(h, H1, h2, size, snr=4, **keys)
    theta = block_diag(*blocks)
    H = 2 * (h2.conj() @ theta @ H1 + h.conj())
    np.testing.assert_allclose(rates, literal.rates_under(H, W), rtol=1e-6)
    np.testing.assert_allclose(theta @ theta.conj().T, np.eye(12), atol=1e-7)
    assert np.allclose(theta, theta.T) == bool(keys)
    if "wiring" in keys:
        assert (
            abs(toolbox.susceptances(blocks)[:, ~toolbox.wiring_pattern(6, "stem", 2)]).max() < 1e-6
        )
    if "phase_bits" in keys:
        assert abs(theta.imag).max() < 1e-9
    assert (
        rates.sum() > toolbox.optimise_panel(h, H1, h2, size, snr=4, rounds=0, **keys)[1][1].sum()
    )


ONES = (None, np.ones((4, 2)), np.ones((3, 4)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: toolbox.wiring_pattern(4, "tree"), "'full', 'band' or 'stem'"),
        (lambda: toolbox.tunable_parts(8, 4, "band", 0), "wiring_degree cannot be 0"),
        (lambda: toolbox.scattering_matrix([[0, 1], [2, 0]]), "not real and symmetric"),
        (lambda: toolbox.scattering_matrix([[1j]]), "not real and symmetric"),
        (lambda: toolbox.susceptances([[0, 1], [-1, 0]]), "not symmetric"),
        (lambda: toolbox.susceptances([[2]]), "not unitary"),
        (lambda: toolbox.susceptances([[0, 1], [1, 0]]), "infinite susceptance"),
        (lambda: toolbox.wmmse(np.ones(3)), "Give it as"),
        (lambda: toolbox.water_filling(np.ones((2, 2)), snr=-10), "not in dB"),
        (lambda: toolbox.optimise_panel(None, np.ones((4, 2)), np.ones(4), 1), "fit together"),
        (lambda: toolbox.optimise_panel(None, np.ones((4, 2)), np.ones((4, 3)), 1), "fit together"),
        (lambda: toolbox.optimise_panel(*ONES, 2, precoder="wmse"), "Did you mean 'wmmse'"),
        (lambda: toolbox.optimise_panel(*ONES, 2, phase_bits=1), "Set group_size=1"),
        (lambda: toolbox.nearest_unitary(np.ones((2, 3))), "square"),
        (lambda: toolbox.nearest_unitary([[np.nan]]), "NaN"),
        (lambda: toolbox.orthogonal_codebook(36, 5), "does not divide"),
        (lambda: toolbox.steered_codebook(np.ones(8)), "square panel"),
        (lambda: toolbox.best_panel(np.ones(2), np.ones((2, 4)), np.ones(4), 1), "fit together"),
        (lambda: toolbox.least_squares(np.ones(3), np.ones((4, 2))), "one pilot for each"),
        (lambda: toolbox.threshold_test(np.ones(3), 0.5), "not their powers"),
        (lambda: toolbox.rician(None, [1], -3), "not in dB"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
