"""The compiled loops over rays, against their plain twins."""

import numpy as np
import pytest
from helpers import gaussian

from bdris_gym.physics import array_factor, matched_filter


@pytest.mark.parametrize("shape", [(6, 6), (1, 5), (3, 4), (64, 64)])
def test_the_array_factor_is_the_mean_over_the_elements(shape):
    rng = np.random.default_rng(0)
    aims, rays = rng.uniform(-1, 1, (2, 3, 2)), rng.uniform(-1, 1, (2, 19, 2))
    # Where the closed form is 0/0: on the aim, and a whole period from it.
    aims[:, 0], rays[:, 0], rays[:, 1] = (1, -1), (1, -1), (-1, -1)
    places = np.indices(shape).reshape(2, -1) - (np.array(shape)[:, None] - 1) / 2
    plain = np.exp(1j * np.pi * (aims[:, :, None] - rays[:, None]) @ places).mean(axis=-1)
    np.testing.assert_allclose(array_factor(shape, aims, rays), plain, atol=2e-5)


@pytest.mark.parametrize("count", [1, 8])
def test_the_matched_filter_whitens_by_each_covariance(count):
    rng = np.random.default_rng(1)
    pilots, responses = gaussian(rng, 2, count), gaussian(rng, 2, count, 19)
    roots = gaussian(rng, 2, 3, count, 2 * count)
    noise = roots @ roots.conj().swapaxes(2, 3)
    inverse = np.linalg.inv(noise)
    plain = (
        np.einsum("ekp,eskl,el->esp", responses.conj(), inverse, pilots),
        np.einsum("ekp,eskl,elp->esp", responses.conj(), inverse, responses),
        np.einsum("ek,eskl,el->es", pilots.conj(), inverse, pilots) + np.linalg.slogdet(noise)[1],
    )
    for found, wanted in zip(matched_filter(pilots, noise, responses), plain, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)
