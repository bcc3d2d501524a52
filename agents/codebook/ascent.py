"""Raises the mean rate of the codeword that the UE picks, by gradient ascent on unitary blocks."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from bdris_gym.physics import ArrayCodebook, Channels, Radio, Streams, Sweep
from bdris_gym.toolbox import nearest_unitary

from .site import Site

# A pilot's amplitude is nearly Gaussian with variance ½, and a logistic of this scale fits that.
_LOGISTIC_SCALE = math.sqrt(0.5) / 1.702
_FIRST_TURN = 0.2  # radians in a step; it falls evenly to zero
# After a turn no longer than this, one Newton–Schulz step makes a block nearly unitary again.
_LONGEST_TURN = 0.7
_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's β₁ and β₂
_NUDGE = 0.01  # radians, for a finite difference


def matched_codewords(site: Site, streams: Streams, size: int) -> np.ndarray:
    """(C, G, n, n) the best panels of C surveyed blocks, each in phase with its direct path."""
    blocks: list[np.ndarray] = []
    while missing := size - len(blocks):
        channels = site.survey(streams, min(missing, site.most_blocks(size)))
        direct = np.exp(1j * np.angle(channels.h.conj() @ site.radio.bs_beam))
        best = nearest_unitary(_conjugate_cascade(site.radio, channels))
        blocks.extend((best * direct[:, None, None, None]).astype(np.complex64))
    return np.array(blocks)


def ascend(
    site: Site,
    streams: Streams,
    blocks: np.ndarray,
    steps: int,
    batch: int,
    on_step: Callable[[], None],
) -> np.ndarray:
    """Adam, with each step a small unitary turn of every block, on a new survey of `batch`."""
    batch = min(batch, site.most_blocks(len(blocks)))
    momentum, power = np.zeros_like(blocks), np.zeros((len(blocks), 1, 1, 1), np.float32)
    for step in range(1, steps + 1):
        slope = turn_gradient(site, site.survey(streams, batch), streams, blocks, step / steps)
        momentum += (1 - _MOMENTUM) * (slope - momentum)
        # One step size for each codeword, so that those which seldom win learn as fast as any.
        per_element = (abs(slope) ** 2).sum(axis=3, keepdims=True).mean((1, 2), keepdims=True)
        power += (1 - _MEMORY) * (per_element - power)
        rate = _FIRST_TURN * (1 - step / (steps + 1)) / (1 - _MOMENTUM**step)
        turn = momentum * (rate / np.sqrt(power / (1 - _MEMORY**step) + 1e-30))
        turn /= np.maximum(np.linalg.norm(turn, axis=(2, 3), keepdims=True) / _LONGEST_TURN, 1)
        blocks = blocks + blocks @ turn
        blocks = 1.5 * blocks - 0.5 * blocks @ (_adjoint(blocks) @ blocks)
        on_step()
    if site.radio.panel.diagonal_only:  # the file holds the phases that the panel can set
        return np.exp(1j * np.angle(site.radio.panel.realise(blocks))).astype(np.complex64)
    return np.array([nearest_unitary(codeword) for codeword in blocks], np.complex64)


def turn_gradient(
    site: Site, channels: Channels, streams: Streams, blocks: np.ndarray, rounding: float
) -> np.ndarray:
    """The skew-Hermitian A for which Θ·exp(εA) raises the mean of ln(1 + SNR) fastest.

    Rounded phases have no derivative. So the codewords that are played lie the share `rounding`
    of the way to their rounded selves, and the derivative is that of the unrounded ones.
    """
    radio, smooth = site.radio, site.unrounded_panel.realise
    played = (1 - rounding) * smooth(blocks) + rounding * radio.panel.realise(blocks)
    sweep = radio._replace(codebook=ArrayCodebook(played)).phase_2(channels, streams)
    cascade = _conjugate_cascade(radio, channels)
    gradient = _signal_gradient(sweep).T @ cascade.reshape(len(cascade), -1)
    gradient = gradient.reshape(blocks.shape) / len(cascade)
    if radio.panel.diagonal_only:  # an element's amplitude may change with its phase
        ahead, behind = (smooth(blocks * cmath.exp(1j * side)) for side in (_NUDGE, -_NUDGE))
        return 1j * (gradient.conj() * (ahead - behind)).real / (2 * _NUDGE)
    turn = _adjoint(blocks) @ gradient
    return (turn - _adjoint(turn)) / 2


def _signal_gradient(sweep: Sweep) -> np.ndarray:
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
    feed = radio.panel.fed(channels.h1e).conj() * radio.scenario.pilot_amplitude
    return channels.h2.reshape(grouped)[..., None] * feed.reshape(grouped)[..., None, :]


def _adjoint(blocks: np.ndarray) -> np.ndarray:
    return blocks.conj().swapaxes(-1, -2)
