import numpy as np
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import polar

from bdris_gym.physics.panel.unitary import nearest_unitary

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([1, 2, 4, 9, 20]), st.floats(-200, 200), st.booleans())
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


def test_a_blocks_factor_does_not_depend_on_those_beside_it():
    """Permutations and blocks of ±1 meet zero pivots, in tiles with blocks that meet none."""
    rng = np.random.default_rng(0)
    blocks = gaussian(rng, 150, 4, 4)
    blocks[::3] = np.eye(4)[[1, 0, 3, 2]] + 1e-9 * blocks[::3]
    blocks[1::7] = 1j * np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    expected = [polar(block)[0] for block in blocks]
    np.testing.assert_allclose(nearest_unitary(blocks, False), expected, atol=1e-10)
    for scale in (1e-200, 1e-90, 1e90, 1e200):
        np.testing.assert_allclose(nearest_unitary(scale * np.eye(4), False), np.eye(4))
