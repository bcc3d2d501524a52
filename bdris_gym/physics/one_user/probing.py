"""Pilots on any BS beam, with the panel OFF or in any setting.

`…` stands for any leading axes, such as blocks, and n counts the probes of each. Beams and
settings broadcast along both.
"""

from typing import NamedTuple

import numpy as np

from ..links.channels import Channels
from ..panel.faults import Panel
from .radio import Radio


class Paths(NamedTuple):
    """What a pilot meets, in units of the noise's amplitude. `zip(*paths)` gives each block's."""

    off: np.ndarray  # (…, N_T, 1) hᴴ, and what leaks through a panel that is OFF
    direct: np.ndarray  # (…, N_T, 1) hᴴ
    feed: np.ndarray  # (…, N_T, M) H1ᵀ, after the panel's loss and phase errors
    access: np.ndarray  # (…, M) h2ᴴ


def paths_of(radio: Radio, channels: Channels) -> Paths:
    assert channels.H1 is not None
    panel, scale = radio.panel, np.float64(radio.scenario.pilot_amplitude)
    off, direct = (scale * h.conj()[..., None] for h in (panel.off_link(channels), channels.h))
    return Paths(off, direct, (scale * panel.fed(channels.H1)).mT, channels.h2.conj())


def gains(
    panel: Panel,
    paths: Paths,
    beams: np.ndarray,
    settings: np.ndarray | None,
    on: np.ndarray | None = None,
) -> np.ndarray:
    """(…, n) values of √p·(h2ᴴ Θ H1 + hᴴ)·w/σ.

    Args:
        beams: (…, n, N_T) of unit norm.
        settings: (…, n, G, G_M, G_M) the blocks that the panel is asked for, or None for OFF.
        on: (…, n) if given, the panel is OFF where this is false.
    """
    if settings is None:
        return (beams @ paths.off)[..., 0]
    made = panel.realise(settings.reshape(-1, *settings.shape[-3:]))
    size, fed = made.shape[-1], beams @ paths.feed
    access = paths.access.reshape(*paths.access.shape[:-1], 1, -1, size, 1)
    probes = fed.shape[:-1]
    cascade = (access * fed.reshape(*probes, -1, 1, size)).reshape(*probes, -1)
    rows = made.reshape(*settings.shape[:-3], -1)
    # One beam for a whole codebook is the usual case, and one matrix product.
    relayed = (rows @ cascade.mT)[..., 0] if probes[-1] == 1 else (rows * cascade).sum(axis=-1)
    total = (beams @ paths.direct)[..., 0] + relayed
    return total if on is None else np.where(on, total, gains(panel, paths, beams, None))


def send_pilots(
    panel: Panel,
    paths: Paths,
    beams: np.ndarray,
    settings: np.ndarray | None,
    noise: np.ndarray,
    on: np.ndarray | None = None,
    repeats: np.ndarray | None = None,
) -> np.ndarray:
    """(…, n) what the UE receives of the probes that `gains` describes.

    Args:
        noise: (…, n) CN(0, 1). The caller draws it, so that it need not depend on what is sent.
        repeats: (…, n) the symbols that the UE averages, if not one. With none it receives 0.
    """
    signal = gains(panel, paths, beams, settings, on)
    if repeats is None:
        return signal + noise
    is_sent = repeats > 0
    return is_sent * (signal + noise / np.sqrt(np.where(is_sent, repeats, 1)))
