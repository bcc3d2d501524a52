"""Beam training: Phase 1 at the BS, Phase 2 at the panel, and the throughput that results.

    Phase 1, beam l:        y = √(p/σ²)·hᴴ·w_l + n
    Phase 2, codeword c:    y = √(p/σ²)·(h2ᴴ Θ(c) H1 + hᴴ)·w0 + n

In each phase the UE picks the strongest pilot, noise and all.
"""

import math
from typing import NamedTuple

import numpy as np

from ...settings.keys import ScenarioKeys
from ..links.channels import DirectChannels
from ..links.streams import Stream, Streams
from .detection import beam_variance
from .loops.pilots import add_direct, amplitudes, strongest


class Sweep(NamedTuple):
    """One pilot for each beam or codeword, in each block."""

    signal: np.ndarray  # (T, n) complex, without noise
    noise: np.ndarray  # (T, n) CN(0, 1)

    def pilots(self) -> np.ndarray:
        return self.noise + self.signal

    def amplitudes(self) -> np.ndarray:
        return amplitudes(self.signal)

    def strongest(self) -> np.ndarray:
        """(2, T) the power of each block's strongest pilot, with its noise and without."""
        return strongest(self.signal, self.noise)

    def chosen_snr(self) -> np.ndarray:
        """(T,) the true SNR of the entry whose noisy pilot was strongest."""
        return self.strongest()[1]


class Phase1(NamedTuple):
    pilots: np.ndarray  # (T, L) complex
    peak: np.ndarray  # (T,)
    variance: np.ndarray  # (T,) the scenario's estimate of ε
    snr: np.ndarray  # (T,) true SNR of the chosen beam; the UE does not know it


def power(amplitude: np.ndarray) -> np.ndarray:
    """|amplitude|² in double precision, since the square can overflow single."""
    return np.square(amplitude.real, dtype=float) + np.square(amplitude.imag, dtype=float)


def dft_beams(num_antennas: int) -> np.ndarray:
    """(L, N_T) the unit beams of Phase 1."""
    return np.fft.fft(np.eye(num_antennas), norm="ortho")


def phase_1(scenario: ScenarioKeys, channels: DirectChannels, streams: Streams) -> Phase1:
    """The BS sweeps its L DFT beams with the panel OFF."""
    scale = scenario.pilot_amplitude
    signal = scale * np.fft.fft(channels.h.conj(), norm="ortho")
    sweep = Sweep(signal, streams.normal(Stream.BEAM_NOISE, signal.shape))
    pilots = sweep.pilots()
    peak, snr = sweep.strongest()
    if scenario.variance_estimator == "known" and channels.scatter_power is not None:
        variance = 1 + scale**2 * channels.scatter_power
    else:
        variance = beam_variance(pilots)
    return Phase1(pilots, peak, variance, snr)


def phase_2(
    scenario: ScenarioKeys, h: np.ndarray, bs_beam: np.ndarray, gains: np.ndarray, streams: Streams
) -> Sweep:
    """The BS holds its beam while the panel sweeps. The direct path adds to each pilot.

    The codewords' (T, C) `gains` become the sweep's signal.
    """
    direct = np.einsum("tn,n->t", h.conj(), bs_beam)
    signal = add_direct(gains, direct, scenario.pilot_amplitude)
    return Sweep(signal, streams.normal(Stream.PANEL_NOISE, signal.shape))


def throughput(
    scenario: ScenarioKeys, snr: np.ndarray | float, pilots: np.ndarray | int
) -> np.ndarray:
    """The effective throughput (1 − τ/Tc)·log2(1 + SNR) in bit/s/Hz, floored at zero."""
    return np.maximum(1 - pilots / scenario.coherence_symbols, 0.0) * np.log1p(snr) / math.log(2)
