import numba
import numpy as np
from scipy import stats

from bdris_gym.physics.links.loops import gaussians
from bdris_gym.physics.links.streams import Stream, Streams

_box_muller = numba.njit(gaussians.box_muller, fastmath={"contract"})


def box_muller(halves):
    parts = np.empty(len(halves), np.float32)
    _box_muller(halves, parts)
    return parts


def test_each_episode_draws_the_words_of_numpys_generator():
    together = Streams(4, 5).normal(Stream.FADING, (2 * 700, 3)).reshape(2, -1)
    for seed, samples in zip((4, 5), together, strict=True):
        words = Streams(seed)[Stream.FADING].bit_generator.random_raw(2100)
        assert (box_muller(words.view(np.int32)).view(np.complex64) == samples).all()


def test_the_series_match_double_precision_box_muller():
    halves = np.random.default_rng(0).integers(-(2**31), 2**31, 400_000, np.int32)
    halves[:6] = 0, 2**31 - 1, 1, -(2**31), 2**30, 0
    uniform = ((halves[::2] & 0x7FFFFFFF).astype(np.float32) + np.float32(0.5)).astype(float)
    exact = np.sqrt(-np.log(uniform / 2**31)) * np.exp(2j * np.pi * halves[1::2] / 2**32)
    np.testing.assert_allclose(box_muller(halves).view(np.complex64), exact, rtol=2e-6)


def test_the_largest_word_gives_zero_and_not_nan():
    assert (box_muller(np.array([2**31 - 1, 5], np.int32)) == 0).all()


def test_samples_are_white_and_circular_gaussian():
    z = Streams(1).normal(Stream.FADING, (400_000,)).astype(complex)
    for part in (z.real, z.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.001
    assert stats.kstest(abs(z) ** 2, "expon").pvalue > 0.001
    assert abs(np.mean(z**2)) < 0.007
    assert abs(np.mean(z[1:] * z[:-1].conj())) < 0.007


def test_streams_are_independent_and_do_not_shift_each_other():
    first, second = Streams(3), Streams(3)
    noise = second.normal(Stream.BEAM_NOISE, (10_000,))
    fading = second.normal(Stream.FADING, (10_000,))
    assert (first.normal(Stream.FADING, (10_000,)) == fading).all()
    assert abs(np.mean(noise * fading.conj())) < 0.04
