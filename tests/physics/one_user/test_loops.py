"""Each tuned loop of the one-user protocols, beside its plain NumPy twin."""

import itertools

import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import Scenario
from bdris_gym.physics import Channels, Panel, Radio, array_factor, matched_filter
from bdris_gym.physics.one_user import probing
from bdris_gym.physics.one_user.codebooks import ArrayCodebook, OrthogonalCodebook, SteeredCodebook
from bdris_gym.physics.one_user.loops.bounds import best_states, with_best_panel
from bdris_gym.physics.one_user.loops.codeword_gains import Bilinear, dft_stages, matrix_stage
from bdris_gym.physics.one_user.loops.pilots import add_direct, amplitudes, strongest, variances
from bdris_gym.physics.one_user.loops.steered import compressed_pilots, steered_gains
from bdris_gym.physics.one_user.loops.tracking import track_block
from bdris_gym.physics.one_user.steered import SteeredLink, setting_of, steered_panels
from bdris_gym.physics.one_user.tracking import blank_memory

rngs, sizes = st.integers(0, 10**6).map(np.random.default_rng), st.integers(1, 12)


def single(rng, *shape):
    return gaussian(rng, *shape).astype(np.complex64)


@given(rngs, st.integers(1, 70), st.floats(-15, 25))
def test_what_is_read_off_a_sweep(rng, count, exponent):
    gains, direct, noise = single(rng, 3, count), single(rng, 3), single(rng, 3, count)
    plain = (gains + direct[:, None]) * 10**exponent
    signal = add_direct(gains, direct, 10**exponent)
    np.testing.assert_allclose(signal, plain, 1e-5)

    exact, pilots = signal.astype(complex), (signal + noise).astype(complex)
    chosen = np.arange(3), abs(pilots).argmax(axis=1)
    np.testing.assert_allclose(amplitudes(signal), abs(exact), 1e-6)
    np.testing.assert_allclose(
        strongest(signal, noise), np.abs([pilots[chosen], exact[chosen]]) ** 2
    )
    np.testing.assert_allclose(variances(signal + noise), pilots.var(axis=1), 1e-5)


@given(rngs, sizes, st.integers(1, 30), st.integers(1, 120))
def test_the_gains_pass_through_their_stages(rng, elements, length, blocks):
    elements = min(elements, 2 * length)
    h2, h1e = single(rng, 2, blocks, elements)
    mixing, weights = gaussian(rng, elements, elements), gaussian(rng, 3, 2)
    left, right = rng.integers(elements, size=(2, 2, length))
    picked = rng.permutation(3 * length)[: 2 * length]
    after = [*dft_stages(length), matrix_stage(weights, length)]
    found = Bilinear([matrix_stage(mixing)], left, right, after, picked)(h2, h1e)
    plain = weights @ np.fft.fft((h2.conj() @ mixing.T)[:, left] * h1e[:, right])
    np.testing.assert_allclose(found, plain.reshape(blocks, -1)[:, picked], atol=2e-4)


@given(rngs, sizes, st.integers(1, 4), st.integers(1, 4))
def test_the_best_panel_turns_each_groups_wave_to_the_direct_path(rng, groups, size, antennas):
    h, H1 = gaussian(rng, 4, antennas), single(rng, 4, groups * size, antennas)
    outgoing, active, beams = rng.random((4, groups)), np.array([3, 1]), gaussian(rng, 2, antennas)
    for found, block, w in zip(
        with_best_panel(h, H1, outgoing, active, beams), active, beams, strict=True
    ):
        waves = (H1[block] @ w).reshape(groups, size)
        rows = waves.conj() * (outgoing[block] / np.linalg.norm(waves, axis=1))[:, None]
        phase = np.exp(1j * np.angle(h[block].conj() @ w))
        np.testing.assert_allclose(found, h[block].conj() + phase * rows.ravel() @ H1[block])


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=8), st.floats(0, 3))
def test_the_best_states_beat_every_other_sequence(gains, cost):
    def earned(states):
        return np.dot(states, gains) - cost * np.diff(states, prepend=False).sum()

    best = max(
        earned(np.array(each)) for each in itertools.product([False, True], repeat=len(gains))
    )
    assert earned(best_states(np.array(gains), cost)) == pytest.approx(best, abs=1e-9)


class PlainTracker:
    """One UE, by the steps of tracking.py, with the overlaps k(u, c) as a dense matrix."""

    def __init__(self, beams, forgetting, misfit):
        self.beams, self.forgetting, self.misfit = beams, forgetting, misfit
        size = len(beams.neighbours)
        padded = np.zeros((size, size + 1), complex)
        np.put_along_axis(padded, beams.neighbours, beams.overlap, axis=1)
        self.k, self.sweeps = padded[:, :-1], itertools.cycle(beams.sweeps)
        self.evidence, self.weight, self.held, self.beam = np.zeros(size), np.zeros(size), 0, 0

    def block(self, search, nearest, pilots, direct):
        """The number of pilots that it sent, and the SNR that it expects."""
        self.evidence, self.weight = self.forgetting * self.evidence, self.forgetting * self.weight
        if not nearest:
            return 0, 0
        leak = direct * max(0, 1 - 2 / abs(direct) ** 2)

        def fit(probed):
            match = self.k[:, probed].conj() @ (pilots[probed] - leak)
            energy = np.sum(abs(self.k[:, probed]) ** 2, axis=1)
            evidence, weight = self.evidence + abs(match) ** 2 - energy, self.weight + energy**2
            return match, energy, evidence, weight, evidence / np.sqrt(weight + 1e-3)

        probed, centre = [], self.held if nearest == 1 else self.beam
        if search:
            probed = [c for c in next(self.sweeps) if c >= 0]
            centre = fit(probed)[-1].argmax()
        probed += [c for c in self.beams.neighbours[centre, :nearest] if c not in (-1, *probed)]
        match, energy, self.evidence, self.weight, rank = fit(probed)
        u = self.beam = probed[rank[probed].argmax()]

        snr = max(self.evidence[u] / self.weight[u], 1e-6)
        warning, trust = snr / (1 + snr * energy[u]), self.misfit * snr / (1 + self.misfit * snr)
        fitted = leak + warning * match[u] * self.k[u]
        expected = abs(fitted + trust * (pilots - fitted)) ** 2 + warning * abs(self.k[u]) ** 2
        self.held = probed[expected[probed].argmax()]
        return len(probed), expected[self.held]


@given(rngs, st.sampled_from(["steered", "orthogonal", "array"]), st.floats(0.1, 30))
def test_the_tracker_takes_the_steps_of_its_equations(rng, kind, amplitude):
    codebook = {
        "steered": SteeredCodebook(np.ones(16, np.complex64), (4, 4), 2),
        "oblong": SteeredCodebook(np.ones(16, np.complex64), (2, 8), 3),
        "orthogonal": OrthogonalCodebook(16, 2),
        "array": ArrayCodebook(np.exp(6j * rng.random((20, 16, 1, 1))), single(rng, 3, 16)),
    }[kind]
    beams, memory = codebook.beam_map(), blank_memory(2, codebook.size, 0)
    twins = [PlainTracker(beams, 0.6, 0.05) for _ in range(2)]
    direct, wave = 2 * single(rng, 2, 12), codebook.gains(*single(rng, 2, 2, 16))
    pilots = amplitude * wave[:, None] + direct[..., None] + single(rng, 2, 12, codebook.size)
    for block in range(12):
        plans = rng.choice([(0, 0), (0, 1), (0, 9), (0, 25), (1, 9)], 2)
        sent, expected = np.zeros(2, np.int64), np.zeros(2)
        track_block(plans, pilots, direct, block, *beams, *memory, 0.6, 0.05, sent, expected)
        for env, twin in enumerate(twins):
            plain = twin.block(*plans[env], pilots[env, block], direct[env, block])
            assert (sent[env], expected[env]) == pytest.approx(plain, rel=1e-3, abs=1e-5)
            assert (memory.held[env], memory.beam[env]) == (twin.held, twin.beam)
            np.testing.assert_allclose(memory.weight[env], twin.weight, 1e-4)


@given(rngs, st.sampled_from([{}, {"phase_bits": 3}, {"min_amplitude": 0.2, "off_leakage_db": 3}]))
def test_steered_gains_are_those_of_any_probe(rng, faults):
    scenario = Scenario(num_elements=8, num_antennas=3, noise_dbw=0, **faults)
    beam, ray = single(rng, 3), np.exp(6j * rng.random(8))
    channels = Channels(
        single(rng, 2, 3), *[None] * 3, single(rng, 2, 8), None, single(rng, 2, 8, 3)
    )
    actions, places = rng.uniform(-1, 1, (2, 52)), rng.permutation(52).reshape(4, 13)
    link, found = SteeredLink(scenario, beam, ray), np.empty((2, 4, 2), complex)
    links = [values[:, None] for values in link.links(channels).values()]
    steered_gains(actions, places, *links, 0, *link._agreed, found, np.empty((0, 52), complex))

    settings, panel = setting_of(actions[:, places], beam), Panel(scenario)
    paths = probing.paths_of(Radio(scenario, beam, ray, None, 0.5, panel), channels)
    blocks = steered_panels(settings, ray, (2, 4))[..., None, None]
    plain = [probing.gains(panel, paths, settings.beam, each) for each in (None, blocks)]
    np.testing.assert_allclose(found, np.stack(plain, axis=-1), atol=1e-5)


@given(rngs, st.floats(-6, 6))
def test_compressed_pilots(rng, exponent):
    gains, noise, slopes = gaussian(rng, 3, 2, 4) * 10**exponent
    repeats = rng.integers(0, 3, (2, 4)).astype(float)
    pilots, found = np.zeros((2, 8), np.float32), np.zeros((2, 2, 4), np.float32)
    compressed_pilots(gains, noise, repeats, slopes, np.arange(4)[:, None], pilots, found)

    def plain(step):
        y = (repeats > 0) * (gains + step * slopes + noise / np.sqrt(repeats.clip(1)))
        return np.arcsinh(abs(y)) * np.exp(1j * np.angle(y))

    np.testing.assert_allclose(pilots.view(np.complex64), plain(0), 1e-6)
    differences = (plain(1e-6) - plain(-1e-6)) / 2e-6
    np.testing.assert_allclose(found[:, 0] + 1j * found[:, 1], differences, 1e-4)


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
