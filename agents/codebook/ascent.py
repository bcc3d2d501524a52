"""Raises the mean rate of the codeword that the UE picks, by gradient ascent.

The BS's beam stays of unit norm, and the codewords' blocks stay unitary.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bdris_gym.physics import ArrayCodebook, Channels, Radio, Streams, Sweep, adjoint
from bdris_gym.toolbox import nearest_unitary

from .site import SiteSampler

# A pilot's amplitude is nearly Gaussian with variance ½, and a logistic of this scale fits that.
_LOGISTIC_SCALE = math.sqrt(0.5) / 1.702
_FIRST_TURN = 0.2  # radians in a step; it falls evenly to zero
# After a turn no longer than this, one Newton–Schulz step makes a block nearly unitary again.
_LONGEST_TURN = 0.7
_BEAM_SHARE = 0.5  # of such a turn, for the beam, which all codewords must follow
_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's β₁ and β₂
_NUDGE = 0.01  # radians, for a finite difference
_BEAM_STARTS, _BEAM_ROUNDS = 32, 40


def matched_beam(site: SiteSampler, group_size: int) -> np.ndarray:
    """(N_T,) the one beam under which each sampled block's best panel would gain most.

    That gain is |hᴴw| + Σ_g ‖h2_g‖·‖(H1·w)_g‖. It is convex in w, so replacing w by its gradient
    never lowers it. It has several peaks, so this starts from w0 and from random beams.
    """
    sample, w0 = site.sample, site.radio.bs_beam
    assert sample.H1 is not None
    count = max(site.most_blocks(1) // _BEAM_STARTS, 1)
    h, H1, h2 = (link[:count].astype(complex) for link in (sample.h, sample.H1, sample.h2))
    outgoing = np.linalg.norm(h2.reshape(-1, group_size), axis=1)[:, None, None]
    groups = outgoing * site.radio.panel.fed(H1).reshape(-1, group_size, len(w0))
    # Each path is a few rows, and gains the norm of what they make of the beam.
    paths = np.concatenate(
        [groups, np.pad(h.conj()[:, None], ((0, 0), (0, group_size - 1), (0, 0)))]
    )
    rows = paths.reshape(-1, len(w0))
    beams = np.column_stack(
        [w0, np.random.default_rng(0).normal(size=(len(w0), _BEAM_STARTS, 2)) @ [1, 1j]]
    )
    for _ in range(_BEAM_ROUNDS):
        beams = beams / np.linalg.norm(beams, axis=0)
        arriving = (rows @ beams).reshape(len(paths), group_size, -1)
        gains = np.linalg.norm(arriving, axis=1, keepdims=True)
        best = beams[:, gains.sum(axis=(0, 1)).argmax()]
        gradients = rows.conj().T @ (arriving / np.maximum(gains, 1e-300)).reshape(len(rows), -1)
        beams = np.where(gradients.any(axis=0), gradients, beams)
    return _unit(best)


def matched_codewords(
    site: SiteSampler, streams: Streams, size: int, beam: np.ndarray
) -> np.ndarray:
    """(C, G, n, n) the best panels of C surveyed blocks, each in phase with its direct path."""
    radio, blocks = _sending(site.radio, beam), list[np.ndarray]()
    while missing := size - len(blocks):
        channels = site.survey(streams, min(missing, site.most_blocks(size)))
        direct = np.exp(1j * np.angle(channels.h.conj() @ beam))
        best = nearest_unitary(_conjugate_cascade(radio, channels))
        blocks.extend((best * direct[:, None, None, None]).astype(np.complex64))
    return np.array(blocks)


def improve_codebook(
    site: SiteSampler,
    streams: Streams,
    blocks: np.ndarray,
    beam: np.ndarray,
    effort: tuple[int, int],
    on_step: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """Turns every block and the beam a little in each step, on a new survey.

    `effort` is the number of steps, and of the blocks in each survey.
    """
    steps, batch = effort[0], min(effort[1], site.most_blocks(len(blocks)))
    panel, smooth = site.radio.panel, site.unrounded_panel.realise
    # One step size for each codeword, so that those which seldom win learn as fast as any.
    of_blocks, of_beam = _Adam(steps), _Adam(steps)
    for step in range(1, steps + 1):
        # Rounded phases have no derivative. So the codewords that are played come ever nearer to
        # their rounded selves, while the derivative is that of the unrounded ones.
        played = (1 - step / steps) * smooth(blocks) + step / steps * panel.realise(blocks)
        radio = _sending(site.radio, beam)._replace(codebook=ArrayCodebook(played))
        channels = site.survey(streams, batch)
        weights = signal_gradient(radio.phase_2(channels, streams))
        turn = of_blocks.turn(turn_gradient(site, radio, channels, weights, blocks))
        turn /= np.maximum(np.linalg.norm(turn, axis=(2, 3), keepdims=True) / _LONGEST_TURN, 1)
        blocks = blocks + blocks @ turn
        blocks = 1.5 * blocks - 0.5 * blocks @ (adjoint(blocks) @ blocks)
        beam = _turned(beam, of_beam, beam_gradient(radio, channels, weights))
        on_step()
    if panel.diagonal_only:  # the file holds the phases that the panel can set
        return np.exp(1j * np.angle(panel.realise(blocks))).astype(np.complex64), beam
    return np.array([nearest_unitary(codeword) for codeword in blocks], np.complex64), beam


def improve_beam(
    site: SiteSampler, streams: Streams, radio: Radio, effort: tuple[int, int]
) -> np.ndarray:
    """(N_T,) what `improve_codebook` makes of the radio's beam, with its codewords held."""
    steps, batch = effort[0], min(effort[1], site.most_blocks(radio.codebook.size))
    beam, adam = radio.bs_beam, _Adam(steps)
    for _ in range(steps):
        radio, channels = _sending(radio, beam), site.survey(streams, batch)
        weights = signal_gradient(radio.phase_2(channels, streams))
        beam = _turned(beam, adam, beam_gradient(radio, channels, weights))
    return beam


def turn_gradient(
    site: SiteSampler, radio: Radio, channels: Channels, weights: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """The skew-Hermitian A for which Θ·exp(εA) raises the mean of ln(1 + SNR) fastest."""
    cascade = _conjugate_cascade(radio, channels)
    gradient = (weights.T @ cascade.reshape(len(cascade), -1)).reshape(blocks.shape) / len(cascade)
    if radio.panel.diagonal_only:  # an element's amplitude may change with its phase
        smooth = site.unrounded_panel.realise
        ahead, behind = (smooth(blocks * cmath.exp(1j * side)) for side in (_NUDGE, -_NUDGE))
        return 1j * (gradient.conj() * (ahead - behind)).real / (2 * _NUDGE)
    turn = adjoint(blocks) @ gradient
    return (turn - adjoint(turn)) / 2


def beam_gradient(radio: Radio, channels: Channels, weights: np.ndarray) -> np.ndarray:
    """(N_T,) the gradient of the mean of ln(1 + SNR) in the beam.

    It takes a sweep for each antenna, but has few entries, so a share of the blocks will do.
    """
    assert channels.H1 is not None
    antennas = len(radio.bs_beam)
    count = min(max(len(weights) // (2 * antennas), 16), len(weights))
    feeds = radio.panel.fed(channels.H1[:count]).swapaxes(1, 2).reshape(count * antennas, -1)
    gains = radio.codebook.gains(channels.h2[:count].repeat(antennas, axis=0), feeds)
    signals = gains.reshape(count, antennas, -1) + channels.h[:count, :, None].conj()
    gradient = np.einsum("tnc,tc->n", signals.conj(), weights[:count], dtype=complex)
    return gradient * radio.scenario.pilot_amplitude / count


class _Adam:
    """Turns that shrink evenly to nothing, with one step size for each entry of the first axis."""

    def __init__(self, steps: int) -> None:
        self._steps, self._step = steps, 0
        self._momentum: Any = 0.0
        self._power: Any = 0.0

    def turn(self, gradient: np.ndarray) -> np.ndarray:
        """For (C, G, n, n) gradients."""
        self._step += 1
        per_element = (abs(gradient) ** 2).sum(axis=3, keepdims=True).mean((1, 2), keepdims=True)
        self._momentum += (1 - _MOMENTUM) * (gradient - self._momentum)
        self._power += (1 - _MEMORY) * (per_element - self._power)
        rate = _FIRST_TURN * (1 - self._step / (self._steps + 1)) / (1 - _MOMENTUM**self._step)
        return self._momentum * (rate / np.sqrt(self._power / (1 - _MEMORY**self._step) + 1e-30))


def _turned(beam: np.ndarray, adam: _Adam, gradient: np.ndarray) -> np.ndarray:
    across = gradient - beam * np.vdot(beam, gradient)  # neither its norm nor its phase can gain
    return _unit(beam + _BEAM_SHARE * adam.turn(across.reshape(1, 1, 1, -1)).ravel())


def _unit(beam: np.ndarray) -> np.ndarray:
    return (beam / np.linalg.norm(beam)).astype(np.complex64)


def _sending(radio: Radio, beam: np.ndarray) -> Radio:
    """`radio.with_beam`, without the incoming ray, which a sweep does not need."""
    return radio._replace(bs_beam=beam, keeps_w0=False)


def signal_gradient(sweep: Sweep) -> np.ndarray:
    """(T, C) the gradient of each block's expected ln(1 + SNR) in each codeword's signal.

    Hold the other pilots as they were drawn. A codeword is then picked if its pilot tops the
    strongest of them, its rival. A stronger signal earns more when picked, and is picked more.
    """
    amplitude = abs(sweep.signal)
    if (excess := amplitude.max() / 1e15) > 1:  # its square would overflow single precision
        sweep, amplitude = sweep._replace(signal=sweep.signal / excess), amplitude / excess
    snr, heard = amplitude**2, abs(sweep.pilots())
    rate = np.log1p(snr)
    rows, picked = np.arange(len(snr)), heard.argmax(axis=1)
    rival, rival_rate = np.empty_like(snr), np.empty_like(snr)
    rival[:], rival_rate[:] = heard[rows, picked, None], rate[rows, picked, None]
    heard[rows, picked] = -np.inf
    second = heard.argmax(axis=1)
    rival[rows, picked], rival_rate[rows, picked] = heard[rows, second], rate[rows, second]

    expected = np.sqrt(snr + 0.5)
    chance = 0.5 + 0.5 * np.tanh((expected - rival) / (2 * _LOGISTIC_SCALE))
    picked_more = (1 - chance) * (rate - rival_rate) / (_LOGISTIC_SCALE * expected)
    return chance * (2 / (1 + snr) + picked_more) * sweep.signal


def _conjugate_cascade(radio: Radio, channels: Channels) -> np.ndarray:
    """(T, G, n, n) F, for which the panel adds Σ conj(F)·Θ to a pilot."""
    grouped = (len(channels.h2), -1, radio.scenario.group_size)
    feed = radio.incoming(channels).conj() * radio.scenario.pilot_amplitude
    return channels.h2.reshape(grouped)[..., None] * feed.reshape(grouped)[..., None, :]
