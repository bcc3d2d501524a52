"""Least-squares estimation of the direct and cascaded channels, from L + L·C pilots."""

from typing import NamedTuple

import numpy as np

from ..links.streams import Stream, Streams
from .codebooks import Codebook, OrthogonalCodebook


class Estimate(NamedTuple):
    """The gain is Σₙ (direct[n] + Σ cascade[n, g, i, j]·Θ_g[i, j])·w[n]."""

    direct: np.ndarray  # (T, N_T), estimates hᴴ
    cascade: np.ndarray  # (T, N_T, G, G_M, G_M), estimates conj(h2_g[i])·H1_g[j, n]


def estimate_channels(
    h: np.ndarray,
    H1: np.ndarray,
    h2: np.ndarray,
    codebook: OrthogonalCodebook,
    streams: Streams,
    h_off: np.ndarray | None = None,
    realised: Codebook | None = None,
) -> Estimate:
    """Sends each DFT beam once with the panel OFF and once with each codeword.

    Scale h and H1 by √(p/σ²) first. The mean squared errors are then N_T for the direct channel
    and 2·N_T·G_M for the cascade: half from its own pilots, half from the direct estimate that
    is subtracted from them. A real panel leaks into `h_off`, and plays the `realised` codewords;
    the estimator knows of neither.
    """
    blocks, elements, antennas = H1.shape
    through_panel = (
        (realised or codebook)
        .gains(np.repeat(h2, antennas, axis=0), H1.swapaxes(1, 2).reshape(-1, elements))
        .reshape(blocks, antennas, -1)
    )
    per_antenna = h.conj()[:, :, None] + np.pad(through_panel, ((0, 0), (0, 0), (1, 0)))
    if h_off is not None:
        per_antenna[:, :, 0] = h_off.conj()
    signal = np.fft.fft(per_antenna, axis=1, norm="ortho")
    pilots = signal + streams.normal(Stream.ESTIMATION_NOISE, signal.shape)

    fitted = np.fft.ifft(pilots, axis=1, norm="ortho")
    cascade = codebook.cascade((fitted[:, :, 1:] - fitted[:, :, :1]).reshape(-1, codebook.size))
    cascade = cascade.reshape(blocks, antennas, *cascade.shape[1:])
    # The optimiser squares these, which can overflow single precision.
    return Estimate(fitted[:, :, 0].astype(complex), cascade.astype(complex))
