"""The paper's protocols and two bounds, each from channels to throughput."""

from typing import NamedTuple

import numpy as np

from ..settings.keys import ScenarioKeys
from .beam_training import Phase1, Sweep, phase_1, phase_2, power, throughput
from .beamforming import gain, optimise, perfect_amplitude
from .codebooks import Codebook, OrthogonalCodebook
from .detection import threshold
from .draws import Stream, Streams
from .estimation import estimate_channels
from .links import Channels


class Radio(NamedTuple):
    """What the BS, the panel and the UE agree on before the first block."""

    scenario: ScenarioKeys
    bs_beam: np.ndarray  # (N_T,) w0
    incoming_ray: np.ndarray  # (M,) the phases with which w0 meets the panel
    codebook: Codebook
    normalized_pfa: float

    @property
    def off_pilots(self) -> int:
        return self.scenario.num_antennas

    @property
    def on_pilots(self) -> int:
        return self.scenario.num_antennas + self.codebook.size

    def phase_1(self, channels: Channels, streams: Streams) -> Phase1:
        return phase_1(self.scenario, channels, streams[Stream.BEAM_NOISE])

    def phase_2(self, channels: Channels, streams: Streams) -> Sweep:
        noise = streams[Stream.PANEL_NOISE]
        return phase_2(self.scenario, channels, self.bs_beam, self.codebook, noise)

    def threshold(self, direct: Phase1) -> np.ndarray:
        return threshold(direct.variance, self.normalized_pfa, self.scenario.num_antennas)


class Result(NamedTuple):
    """What a protocol did in each of T blocks."""

    throughput: np.ndarray  # bit/s/Hz
    ris_on: np.ndarray
    pilots: np.ndarray
    snr: np.ndarray  # a power ratio


def without_ris(radio: Radio, channels: Channels, streams: Streams) -> Result:
    """Phase 1 alone. Overhead L."""
    return _result(radio, radio.phase_1(channels, streams).snr, False, radio.off_pilots)


def proposed(radio: Radio, channels: Channels, streams: Streams) -> Result:
    """Phase 1, the threshold test, then Phase 2 if the test finds no LoS. Overhead L or L + C."""
    direct = radio.phase_1(channels, streams)
    on = direct.peak <= radio.threshold(direct)
    snr = np.where(on, radio.phase_2(channels, streams).chosen_snr(), direct.snr)
    return _result(radio, snr, on, np.where(on, radio.on_pilots, radio.off_pilots))


def always_on(radio: Radio, channels: Channels, streams: Streams) -> Result:
    """The proposed protocol with a test that never finds LoS. Overhead L + C."""
    return _result(radio, radio.phase_2(channels, streams).chosen_snr(), True, radio.on_pilots)


def always_on_protocol(radio: Radio, channels: Channels, streams: Streams) -> Result:
    """Mode choice, least-squares estimation, then optimisation on the estimate. Overhead 2L + LC.

    Phase 1 is charged and taken to find the UE's side of the panel. All power then goes to that
    side, by Θr or by Θt. Both are block-unitary and the element gain is the same on both faces,
    so one calculation serves both modes. The rate is that of the true channel.
    """
    assert channels.H1 is not None
    scenario = radio.scenario
    codebook = OrthogonalCodebook(scenario.num_elements, scenario.group_size)
    pilots = scenario.num_antennas * (2 + codebook.size)
    if pilots >= scenario.coherence_symbols:  # no symbol is left for data
        return _result(radio, np.zeros(len(channels.h)), True, pilots)
    h, H1 = scenario.pilot_amplitude * channels.h, scenario.pilot_amplitude * channels.H1
    estimate = estimate_channels(h, H1, channels.h2, codebook, streams[Stream.ESTIMATION_NOISE])
    design = optimise(estimate, np.broadcast_to(radio.bs_beam, h.shape))
    return _result(radio, power(gain(h, H1, channels.h2, design)), True, pilots)


def perfect_csi(radio: Radio, channels: Channels, streams: Streams) -> Result:
    """A bound: the beam and the panel are optimised on the true channel, with no overhead.

    Where the panel adds less than `on_cost`, it stays OFF and the beam is matched to h.
    """
    assert channels.H1 is not None
    scenario = radio.scenario
    amplitude = perfect_amplitude(
        channels.h, channels.H1, channels.h2, scenario.group_size, radio.bs_beam
    )
    snr_on = (scenario.pilot_amplitude * amplitude) ** 2
    snr_off = scenario.pilot_amplitude**2 * power(channels.h).sum(axis=1)
    gained = throughput(scenario, snr_on, 0) - throughput(scenario, snr_off, 0)
    on = gained >= scenario.on_cost - 1e-9
    return _result(radio, np.where(on, snr_on, snr_off), on, 0)


def best_codeword(radio: Radio, channels: Channels, streams: Streams) -> Result:
    """A bound: after Phase 1, the best codeword is known for free and used if it beats OFF."""
    off = without_ris(radio, channels, streams)
    snr = power(abs(radio.phase_2(channels, streams).signal).max(axis=1))
    rate = throughput(radio.scenario, snr, radio.off_pilots)
    on = rate - radio.scenario.on_cost > off.throughput
    return _result(radio, np.where(on, snr, off.snr), on, radio.off_pilots)


def _result(
    radio: Radio, snr: np.ndarray, on: np.ndarray | bool, pilots: np.ndarray | int
) -> Result:
    rate = throughput(radio.scenario, snr, pilots)
    return Result(rate, np.full(len(snr), on), np.full(len(snr), pilots), snr)
