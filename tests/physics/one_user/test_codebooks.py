import tracemalloc

import literal
import numpy as np
import pytest
from helpers import gaussian

from bdris_gym.physics.one_user.codebooks import OrthogonalCodebook, SteeredCodebook

SIZES = [(1, 1), (4, 4), (9, 3), (16, 2), (36, 1), (36, 4), (36, 6), (81, 1), (35, 5)]


def matrices(codebook, elements):
    """Every Θ, read off the gains that the simulator really uses."""
    eye = np.eye(elements, dtype=np.complex64)
    gains = codebook.gains(np.repeat(eye, elements, axis=0), np.tile(eye, (elements, 1)))
    return gains.T.reshape(-1, elements, elements)


def assert_block_unitary(thetas, group_size):
    elements = thetas.shape[1]
    blocks = np.kron(np.eye(elements // group_size), np.ones((group_size, group_size)))
    assert not thetas[:, blocks == 0].any()
    assert abs(thetas.conj().swapaxes(1, 2) @ thetas - np.eye(elements)).max() < 1e-5


@pytest.mark.parametrize("mix", [True, False])
@pytest.mark.parametrize(("elements", "group_size"), SIZES)
def test_orthogonal_codewords(elements, group_size, mix):
    thetas = matrices(OrthogonalCodebook(elements, group_size, mix), elements)
    np.testing.assert_allclose(thetas, literal.codewords(elements, group_size, mix), atol=1e-5)
    assert_block_unitary(thetas, group_size)
    flat = thetas.reshape(len(thetas), -1)
    np.testing.assert_allclose(flat @ flat.conj().T, elements * np.eye(len(flat)), atol=1e-3)


@pytest.mark.parametrize(("elements", "group_size"), SIZES)
def test_the_cascade_is_recovered_from_the_gains(elements, group_size):
    h2, h1e = gaussian(np.random.default_rng(0), 2, 3, elements)
    codebook, grouped = OrthogonalCodebook(elements, group_size), (3, -1, group_size)
    expected = h2.conj().reshape(grouped)[..., :, None] * h1e.reshape(grouped)[..., None, :]
    np.testing.assert_allclose(codebook.cascade(codebook.gains(h2, h1e)), expected, atol=1e-5)


def test_a_large_panel_builds_no_dense_matrix():
    h2, h1e = gaussian(np.random.default_rng(0), 2, 1, 1024).astype(np.complex64)
    OrthogonalCodebook(1024, 4).gains(h2, h1e)  # imports the FFT
    tracemalloc.start()
    OrthogonalCodebook(1024, 4).gains(h2, h1e)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2 * 8 / 100


@pytest.mark.parametrize("oversampling", [1, 2, 3, 4])
@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (6, 6), (4, 8), (5, 2), (1, 7), (6, 1)])
def test_steered_codewords_are_unitary_and_each_is_in_one_sweep(shape, oversampling):
    ray = np.exp(1j * np.arange(np.prod(shape)) ** 2).astype(np.complex64)
    codebook = SteeredCodebook(ray, shape, oversampling)
    assert_block_unitary(matrices(codebook, len(ray)), 1)
    beams = codebook.beam_map()
    if len(ray) > 1:  # one element has nothing to steer
        assert (beams.sweeps >= 0).any(axis=1).all()
        assert len(np.unique(codebook.blocks().round(3), axis=0)) == codebook.size
    assert sorted(beams.sweeps[beams.sweeps >= 0]) == list(range(codebook.size))
    assert (beams.neighbours[:, 0] == np.arange(codebook.size)).all()


@pytest.mark.parametrize(("rows", "columns"), [(6, 6), (4, 8), (8, 4)])
def test_a_steered_beam_adds_all_elements_in_phase_and_its_neighbours_follow_the_map(rows, columns):
    elements = rows * columns
    incoming = elements**0.5 * np.kron(literal.u(rows, 0.2), literal.u(columns, -0.45))
    ux, uy = 4 / 3 / rows, -2 / 3 / columns  # two steps of the grid, and one back
    outgoing = elements**0.5 * np.kron(literal.u(rows, ux), literal.u(columns, uy))
    codebook = SteeredCodebook(incoming, (rows, columns), 3)
    gains = codebook.gains(outgoing[None], incoming[None])[0]
    beams = codebook.beam_map()
    assert abs(gains).max() == pytest.approx(elements)
    around = gains[beams.neighbours[abs(gains).argmax()]]
    np.testing.assert_allclose(around, elements * beams.overlap[0], atol=1e-4)
