"""Each tuned loop of the links, beside its plain NumPy twin."""

import numba
import numpy as np
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.physics.links.geometry import AntennaArray, steering, trace_ray
from bdris_gym.physics.links.loops.gaussians import box_muller, gaussians, seeded_states
from bdris_gym.physics.links.loops.motion import folded_lines, markov_chains
from bdris_gym.physics.links.loops.rician import correlate, ray_plus_scatter, with_known_beam
from bdris_gym.physics.links.loops.scaling import at_unit_power
from bdris_gym.physics.links.streams import Stream, Streams

rngs, sizes = st.integers(0, 10**6).map(np.random.default_rng), st.integers(1, 9)


def single(rng, *shape):
    return gaussian(rng, *shape).astype(np.complex64)


def plain_box_muller(halves):
    uniform = ((halves[::2] & 0x7FFFFFFF).astype(np.float32) + np.float32(0.5)).astype(float)
    return np.sqrt(-np.log(uniform / 2**31)) * np.exp(2j * np.pi * halves[1::2] / 2**32)


@given(st.integers(0, 10**6), st.lists(st.integers(1, 2500), min_size=1, max_size=3))
def test_gaussians_are_box_muller_on_the_words_of_numpys_generator(seed, counts):
    generators = Streams(seed, seed + 1).generators(Stream.FADING)
    words = [each.bit_generator.seed_seq.generate_state(3) for each in generators]
    states = seeded_states(np.array(words))
    for count in counts:
        halves = [each.bit_generator.random_raw(count).view(np.int32) for each in generators]
        plain = [plain_box_muller(each) for each in halves]
        np.testing.assert_allclose(gaussians(states, (2, count)), plain, rtol=2e-6)


def test_box_muller_holds_at_the_extreme_words():
    halves = np.array([0, 2**31 - 1, 1, -(2**31), 2**30, 0, 2**31 - 1, 5], np.int32)
    parts = np.empty(len(halves), np.float32)
    numba.njit(box_muller, fastmath={"contract"})(halves, parts)
    np.testing.assert_allclose(parts.view(np.complex64), plain_box_muller(halves), rtol=2e-6)


@given(rngs, st.integers(0, 10**4), sizes)
def test_a_walk_bounces_off_the_walls(rng, first, count):
    low, size = rng.normal(size=3), np.array([2.0, 0.3, 0.0])
    start, step = size * rng.random((4, 3)), rng.normal(size=(4, 3))
    line = start[:, None] + np.arange(first, first + count)[:, None] * step[:, None]
    plain = low + size - abs(line % (2 * size + 1e-300) - size)
    np.testing.assert_allclose(folded_lines(low, size, start, step, first, count), plain, atol=1e-9)


@given(rngs, st.floats(0, 1), st.floats(0, 1))
def test_blockage_is_a_markov_chain(rng, after_clear, after_blocked):
    uniform, first = rng.random((5, 30)), rng.random(5)
    plain = [uniform[:, 0] >= first]
    for draws in uniform.T[1:]:
        plain.append(draws >= np.where(plain[-1], after_clear, after_blocked))
    assert (plain == markov_chains(uniform, first, after_clear, after_blocked).T).all()


@given(rngs, sizes, sizes, st.integers(-1, 2), st.integers(0, 5))
def test_a_link_is_its_ray_plus_its_scattering(rng, rows, columns, axis, column):
    link, size = (
        AntennaArray((1.0, 2.0, 3.0), rows, columns, axis, 0.05, 0.2, 0.01, 2.5),
        rows * columns,
    )
    ends, share, fading = 9 * rng.normal(size=(3, 3)), rng.random(3), single(rng, 3, size + 5)
    found, amplitudes = ray_plus_scatter(link, ends, share, 0.4, fading, column)
    for block, end in enumerate(ends):
        ux, uy, amplitude, delay = trace_ray(link, end)
        ray = np.conj(delay) * steering(rows, columns, ux, uy)
        plain = share[block] * ray + 0.4 * fading[block, column : column + size]
        np.testing.assert_allclose(found[block] / amplitude, plain, atol=1e-5)
        np.testing.assert_allclose(amplitudes[block], amplitude)


@given(rngs, sizes, sizes)
def test_the_feed_takes_its_known_part_along_the_beam(rng, elements, antennas):
    H1, h1e, w0 = (
        single(rng, 2, elements, antennas),
        single(rng, 2, elements),
        single(rng, antennas),
    )
    w0 /= np.linalg.norm(w0)
    plain = 0.3 * H1 @ (np.eye(antennas) - np.outer(w0, w0.conj())) + h1e[..., None] * w0.conj()
    np.testing.assert_allclose(with_known_beam(H1, np.float32(0.3), h1e, w0), plain, atol=1e-5)


@given(rngs, st.floats(0, 1))
def test_scattering_follows_its_recursion(rng, correlation):
    fresh, last = single(rng, 2, 20, 3), single(rng, 2, 3)
    plain = [last]
    for block in range(20):
        plain.append(correlation * plain[-1] + np.sqrt(1 - correlation**2) * fresh[:, block])
    correlate(fresh, last, correlation)
    np.testing.assert_allclose(fresh, np.stack(plain[1:], axis=1), atol=1e-5)


@given(rngs, sizes, st.floats(-30, 30))
def test_a_link_comes_apart_into_its_shape_and_its_power(rng, length, exponent):
    links = single(rng, 2, 3, length) * np.float32(10**exponent)
    plain = np.mean(abs(links.astype(complex)) ** 2, axis=2)
    parts, powers = at_unit_power(links)
    np.testing.assert_allclose(powers, plain)
    np.testing.assert_allclose(parts.view(np.complex64), links / np.sqrt(plain)[..., None], 1e-6)
