"""Each tuned loop of the panel, beside its plain NumPy twin."""

import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from bdris_gym.physics.panel.loops.unitary import polar_factors, unitary_errors
from bdris_gym.physics.panel.loops.wiring import (
    fit_susceptances,
    inverse_times,
    susceptance_gradient,
    times,
    unitary_gradient,
)
from bdris_gym.physics.panel.unitary import adjoint
from bdris_gym.physics.panel.wiring import Sparse, by_group

rngs, sizes = st.integers(0, 10**6).map(np.random.default_rng), st.integers(1, 6)
wirings = st.builds(Sparse, st.integers(1, 3), st.integers(2, 8), st.integers(1, 7), st.booleans())


def plain_polar(blocks):
    left, _, right = np.linalg.svd(blocks)
    return left @ right


def dense(blocks):
    return np.array([block_diag(*each) for each in blocks])


def susceptances(wiring, free):
    """(T, M, M) from the (T, G, P) free entries."""
    X, (i, j) = np.zeros((*free.shape[:2], *wiring.pattern.shape)), wiring.entries
    X[..., i, j] = X[..., j, i] = free
    return dense(X)


@given(rngs, st.integers(1, 16), st.integers(1, 20))
def test_newtons_polar_factor_is_that_of_the_svd(rng, size, count):
    blocks = gaussian(rng, count + 1, size, size)
    blocks[-1, 0] = 0
    polar, found = polar_factors(blocks)
    assert found.tolist() == [True] * count + [False]
    np.testing.assert_allclose(polar[:-1], plain_polar(blocks[:-1]), atol=1e-8)


@given(rngs, sizes)
def test_the_distance_from_unitary_is_a_frobenius_norm(rng, size):
    blocks = gaussian(rng, 2, 3, size, size).astype(np.complex64)
    plain = np.linalg.norm(adjoint(blocks) @ blocks - np.eye(size), axis=(2, 3)) / np.sqrt(size)
    np.testing.assert_allclose(unitary_errors(blocks), plain, atol=1e-5)


@given(rngs, sizes, sizes, sizes, st.sampled_from([1, 3]))
def test_rows_are_multiplied_by_the_block_diagonal_matrix(rng, groups, height, width, count):
    rows, blocks = gaussian(rng, 3, 2, groups * height), gaussian(rng, count, groups, height, width)
    np.testing.assert_allclose(times(rows, blocks), rows @ dense(blocks), atol=1e-12)


@given(rngs, sizes, sizes, sizes)
def test_the_gradient_is_projected_on_the_unitary_blocks(rng, groups, size, users):
    panels = plain_polar(gaussian(rng, 2, groups, size, size))
    rows, gradient = gaussian(rng, 2, 2, users, groups * size)
    G = adjoint(by_group(rows, groups)) @ by_group(gradient, groups)
    found = unitary_gradient(panels, rows, rows @ dense(panels), gradient)
    np.testing.assert_allclose(found, (G - panels @ adjoint(G) @ panels) / 2, atol=1e-12)


@given(rngs, wirings)
def test_the_sparse_solver_is_the_dense_inverse(rng, wiring):
    free = 3 * rng.normal(size=(2, wiring.groups, wiring.entries.shape[1]))
    X, width = susceptances(wiring, free), min(wiring.degree, wiring.group_size - 1)
    rows = gaussian(rng, 2, 3, X.shape[1])
    found = inverse_times(free, wiring.pattern, wiring.entries, width)(rows)
    np.testing.assert_allclose(found, rows @ np.linalg.inv(np.eye(X.shape[1]) + 1j * X), atol=1e-10)


@given(rngs, wirings)
def test_the_gradient_of_each_susceptance_is_the_form_at_that_one_alone(rng, wiring):
    left, right = gaussian(rng, 2, 2, 3, wiring.groups * wiring.group_size)
    each = susceptances(wiring, np.eye(wiring.size).reshape(wiring.size, wiring.groups, -1))
    plain = 2 * np.einsum("tui,pij,tuj->tp", left, each, right).imag
    found = susceptance_gradient(wiring.entries, left, right, wiring.groups)
    np.testing.assert_allclose(found, plain, atol=1e-12)


@given(rngs, wirings, sizes, st.sampled_from([1, 2**20]))
def test_the_sparse_fit_is_dense_least_squares(rng, wiring, users, batch_values):
    a, b = gaussian(rng, 2, 3, users, wiring.groups * wiring.group_size)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bdris_gym.physics.panel.loops.wiring._BATCH_VALUES", batch_values)
        found = fit_susceptances(wiring.entries, wiring.groups, a, b, 0.01)
    each = susceptances(wiring, np.eye(wiring.size).reshape(wiring.size, wiring.groups, -1))
    for block in range(3):
        A, wanted = (a[block] @ each).reshape(wiring.size, -1).T, b[block].ravel()
        stacked = np.vstack([A.real, A.imag, 0.1 * np.eye(wiring.size)])
        plain = np.linalg.lstsq(stacked, np.r_[wanted.real, wanted.imag, np.zeros(wiring.size)])[0]
        np.testing.assert_allclose(found[block], plain, atol=1e-8)
