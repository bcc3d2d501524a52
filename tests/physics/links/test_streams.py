import numpy as np
from scipy import stats

from bdris_gym.physics.links.streams import Stream, Streams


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
