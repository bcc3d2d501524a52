"""Beam training: Phase 1 at the BS, Phase 2 at the panel, and the throughput that results."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._settings.scenario import Scenario
from .channels import Channels, DirectChannels
from .codebook import Codebook
from .detection import beam_variance
from .draws import complex_normal
from .fourier import dft


class Sweep(NamedTuple):
    """One pilot for each beam or codeword, in each block."""

    signal: np.ndarray  # (T, n) complex, without noise
    pilots: np.ndarray  # (T, n) complex, as received

    def chosen_snr(self) -> np.ndarray:
        """(T,) the true SNR of the entry whose noisy pilot was strongest."""
        chosen = abs(self.pilots).argmax(axis=1)
        return power(self.signal[np.arange(len(chosen)), chosen])


class Phase1(NamedTuple):
    pilots: np.ndarray  # (T, L) complex
    powers: np.ndarray  # (T, L)
    peak: np.ndarray  # (T,)
    variance: np.ndarray  # (T,) the scenario's estimate of ε
    snr: np.ndarray  # (T,) true SNR of the chosen beam; the UE does not know it


def power(amplitude: np.ndarray) -> np.ndarray:
    """|amplitude|² in double precision, since the square can overflow single."""
    return np.square(abs(amplitude), dtype=np.float64)


def receive(signal: np.ndarray, noise: np.random.Generator) -> Sweep:
    pilots = complex_normal(noise, signal.shape)
    pilots += signal
    return Sweep(signal, pilots)


def phase_1(scenario: Scenario, channels: DirectChannels, noise: np.random.Generator) -> Phase1:
    """The BS sweeps its L DFT beams with the panel OFF."""
    scale = scenario.pilot_amplitude
    sweep = receive(dft(channels.h.conj()) * (scale / math.sqrt(scenario.num_antennas)), noise)
    powers = power(sweep.pilots)
    if scenario.variance_estimator == "known" and channels.scatter_power is not None:
        variance = 1 + scale**2 * channels.scatter_power
    else:
        variance = beam_variance(sweep.pilots.astype(np.complex128))
    return Phase1(sweep.pilots, powers, powers.max(axis=1), variance, sweep.chosen_snr())


def phase_2(
    scenario: Scenario,
    channels: Channels,
    bs_beam: np.ndarray,
    codebook: Codebook,
    noise: np.random.Generator,
) -> Sweep:
    """The BS holds w0 while the panel sweeps its codebook. The direct path adds to each pilot."""
    scale = scenario.pilot_amplitude
    signal = codebook.gains(channels.h2, scale * channels.h1e)
    signal += (scale * (channels.h.conj() @ bs_beam))[:, None]
    return receive(signal, noise)


def throughput(scenario: Scenario, snr: ArrayLike, pilots: np.ndarray | int) -> np.ndarray:
    """The effective throughput (1 − τ/Tc)·log2(1 + SNR) in bit/s/Hz, floored at zero."""
    share = 1 - pilots / scenario.coherence_symbols
    return share * (share > 0) * np.log1p(snr) / math.log(2) + 0.0  # + 0.0 clears a sign of −0
