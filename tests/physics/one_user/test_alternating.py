import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.physics.links.streams import Streams
from bdris_gym.physics.one_user.alternating import (
    Design,
    alternate,
    best_blocks,
    gain,
    perfect_amplitude,
)
from bdris_gym.physics.one_user.codebooks import OrthogonalCodebook
from bdris_gym.physics.one_user.estimation import Estimate, estimate_channels

cases = given(st.integers(0, 999), st.sampled_from([1, 2, 3, 6]))


def channels(seed, blocks=8, antennas=3, elements=12):
    rng = np.random.default_rng(seed)
    shapes = [(antennas,), (elements, antennas), (elements,)]
    return [gaussian(rng, blocks, *shape) for shape in shapes]


def truth(h, H1, h2, size):
    blocks, _, antennas = H1.shape
    outgoing, incoming = h2.conj().reshape(blocks, -1, size), H1.reshape(blocks, -1, size, antennas)
    return Estimate(h.conj(), np.einsum("tgi,tgjn->tngij", outgoing, incoming))


@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_estimators_error_meets_its_closed_form(size):
    h, H1, h2 = channels(0, blocks=5000)
    estimate = estimate_channels(h, H1, h2, OrthogonalCodebook(12, size), Streams(1))
    direct, cascade = (a - b for a, b in zip(estimate, truth(h, H1, h2, size), strict=True))
    assert np.sum(abs(direct) ** 2) / 5000 == pytest.approx(3, rel=0.03)
    assert np.sum(abs(cascade) ** 2) / 5000 == pytest.approx(2 * 3 * size, rel=0.03)
    assert abs(cascade.mean(axis=0)).max() < 0.05


@cases
def test_the_optimiser_never_goes_down_and_keeps_blocks_unitary(seed, size):
    rng = np.random.default_rng(seed)
    estimate = Estimate(gaussian(rng, 8, 3), gaussian(rng, 8, 3, 12 // size, size, size))
    reached = []
    for rounds in range(1, 7):
        beam, blocks = alternate(estimate, np.full((8, 3), 3**-0.5), rounds)
        assert abs(blocks.conj().swapaxes(-1, -2) @ blocks - np.eye(size)).max() < 1e-9
        np.testing.assert_allclose(np.linalg.norm(beam, axis=1), 1)
        row = estimate.direct + np.einsum("tngij,tgij->tn", estimate.cascade, blocks)
        reached.append(abs((row * beam).sum(axis=1)))
    assert (np.diff(reached, axis=0) > -1e-9).all()
    assert reached[-1].mean() > reached[0].mean()


@cases
def test_a_fixed_beam_with_perfect_csi_reaches_the_closed_form(seed, size):
    h, H1, h2 = channels(seed)
    w = np.array([0.6, 0.8j, 0])
    beam = np.tile(w, (8, 1))
    reached = abs(gain(h, H1, h2, Design(beam, best_blocks(truth(h, H1, h2, size), beam)))) ** 2
    norms = [np.linalg.norm(link.reshape(8, -1, size), axis=2) for link in (h2, H1 @ w)]
    closed_form = ((norms[0] * norms[1]).sum(axis=1) + abs(h.conj() @ w)) ** 2
    np.testing.assert_allclose(reached, closed_form)
    assert (perfect_amplitude(h, H1, h2, size, w) ** 2 >= closed_form * (1 - 1e-9)).all()


@cases
def test_the_bound_is_what_the_general_optimiser_finds_on_the_true_channel(seed, size):
    h, H1, h2 = channels(seed)
    w = np.array([1, 0, 0j])
    starts = (np.tile(w, (8, 1)), h / np.linalg.norm(h, axis=1, keepdims=True))
    found = [abs(gain(h, H1, h2, alternate(truth(h, H1, h2, size), start))) for start in starts]
    np.testing.assert_allclose(perfect_amplitude(h, H1, h2, size, w), np.maximum(*found), rtol=1e-6)
