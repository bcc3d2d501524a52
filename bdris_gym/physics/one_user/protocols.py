"""The paper's protocols and two bounds, each from channels to throughput."""

from typing import NamedTuple

import numpy as np

from ..links.channels import Channels
from ..links.streams import Streams
from .alternating import alternate, gain, perfect_amplitude
from .beam_training import power, throughput
from .codebooks import OrthogonalCodebook, as_played
from .estimation import estimate_channels
from .radio import Radio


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
    scale, panel = scenario.pilot_amplitude, radio.panel
    h, H1 = scale * channels.h, scale * panel.fed(channels.H1)
    leaky = scale * panel.off_link(channels)
    estimate = estimate_channels(
        h, H1, channels.h2, codebook, streams, leaky, as_played(codebook, panel)
    )
    design = alternate(estimate, np.broadcast_to(radio.bs_beam, h.shape))
    design = design._replace(blocks=panel.realise(design.blocks))
    return _result(radio, power(gain(h, H1, channels.h2, design)), True, pilots)


def perfect_csi(radio: Radio, channels: Channels, streams: Streams) -> tuple[Result, Result]:
    """A bound, OFF and ON: the beam and the panel are optimised on the true channel, for free.

    The panel keeps its loss and its leakage, but can set any phase exactly.
    """
    assert channels.H1 is not None
    scenario, H1 = radio.scenario, radio.panel.fed(channels.H1)
    on = perfect_amplitude(channels.h, H1, channels.h2, scenario.group_size, radio.bs_beam) ** 2
    off, scale = power(radio.panel.off_link(channels)).sum(axis=1), scenario.pilot_amplitude**2
    return _result(radio, scale * off, False, 0), _result(radio, scale * on, True, 0)


def best_codeword(radio: Radio, channels: Channels, streams: Streams) -> tuple[Result, Result]:
    """A bound, OFF and ON: after Phase 1, the best codeword is known for free."""
    snr = power(abs(radio.phase_2(channels, streams).signal).max(axis=1))
    return without_ris(radio, channels, streams), _result(radio, snr, True, radio.off_pilots)


def _result(
    radio: Radio, snr: np.ndarray, on: np.ndarray | bool, pilots: np.ndarray | int
) -> Result:
    rate = throughput(radio.scenario, snr, pilots)
    return Result(rate, np.full(len(snr), on), np.full(len(snr), pilots), snr)
