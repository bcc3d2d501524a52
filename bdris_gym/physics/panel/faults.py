"""How a real panel departs from the Θ that it is asked for."""

import math

import numpy as np

from ...errors import InputError
from ...settings.keys import ScenarioKeys
from ..links.channels import Channels, Links
from ..links.streams import Stream, Streams
from .unitary import smallest_blocks

# The fit of Abeywickrama, Zhang and Yuen (ICC 2020) to a varactor-tuned element.
AMPLITUDE_SHIFT, AMPLITUDE_STEEPNESS = 0.43 * math.pi, 1.6


class Panel:
    """Asked for Θ, it applies realise(Θ)·diag(gain). When OFF, it applies leakage·I.

    A reciprocal panel stays symmetric: it applies half of each phase error on either side of Θ.
    """

    def __init__(self, scenario: ScenarioKeys) -> None:
        leakage_db = scenario.off_leakage_db
        self.leakage = 0.0 if leakage_db is None else 10 ** (-leakage_db / 20)
        self._kept = 10 ** (-scenario.insertion_loss_db / 20)
        self.reciprocal = scenario.reciprocal or scenario.wiring != "full"
        self.phase_errors = np.zeros(scenario.num_elements)
        self.gain: np.ndarray | None = None  # (M,), and None for an ideal panel
        if scenario.insertion_loss_db or scenario.phase_error_deg:
            errors = Streams(scenario.site_seed)[Stream.PHASE_ERROR].standard_normal
            self.phase_errors += math.radians(scenario.phase_error_deg) * errors(
                scenario.num_elements
            )
            self.gain = np.exp(1j * self.phase_errors).astype(np.complex64) * self._kept
        self.bits, self._min_amplitude = scenario.phase_bits, scenario.min_amplitude
        self.diagonal_only = scenario.diagonal_only
        self._mode, self._near = (
            scenario.panel_mode,
            scenario.reflect_users * scenario.user_antennas,
        )

    def off_link(self, channels: Channels) -> np.ndarray:
        """(T, N_T) what stands in for h while the panel is OFF. Leakage needs H1."""
        if not self.leakage:
            return channels.h
        assert channels.H1 is not None
        return channels.h + self.leakage * np.einsum("tm,tmn->tn", channels.h2, channels.H1.conj())

    def fed(self, feed: np.ndarray) -> np.ndarray:
        """(T, M) H1·w or (T, M, N_T) H1, with the loss and the phase errors of the ON state."""
        return feed if self.gain is None else feed * self.gain.reshape(-1, *[1] * (feed.ndim - 2))

    def leaked(self, links: Links) -> np.ndarray:
        """(T, U, N_T) what a panel that is OFF adds to H. It passes through, to the far side."""
        return self.leakage * (at_ports(links, "transmit", self._near).h2.conj() @ links.H1)

    def applied(self, links: Links, phase_errors: np.ndarray) -> Links:
        """The links at the ports, with which an ideal panel acts as this one with (…, M) errors."""
        if self.gain is not None:
            turn = np.exp(1j * phase_errors / (1 + self.reciprocal)).astype(links.H1.dtype)
            h2 = links.h2 * turn[..., None, :].conj() if self.reciprocal else links.h2
            links = links._replace(H1=links.H1 * (self._kept * turn[..., None]), h2=h2)
        return at_ports(links, self._mode, self._near)

    def realise(self, blocks: np.ndarray) -> np.ndarray:
        """(C, G, n, n) panels with their phases rounded, and the amplitude of each phase."""
        if not self.diagonal_only:
            return blocks
        diagonals = smallest_blocks(blocks)
        if diagonals.shape[-1] > 1:
            key = "phase_bits" if self.bits else "min_amplitude"
            raise InputError(
                f"{key} describes an element's own phase shifter, but these panels connect "
                "elements, so no element has a phase of its own. Use diagonal ones, as with "
                "ris_codebook=steered or group_size=1."
            )
        return self.elements(np.angle(diagonals))[0]

    def elements(self, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What elements apply when asked for these phases, and its derivative in them.

        The derivative passes straight through the rounding.
        """
        if self.bits:
            step = 2 * np.pi / 2**self.bits
            # The nudge rounds a phase that lies midway alike in every precision.
            phases = step * np.floor(phases / step + 0.5001)
        shifted, unit = phases - AMPLITUDE_SHIFT, np.exp(1j * phases)
        wave = (np.sin(shifted) + 1) / 2
        rise = (1 - self._min_amplitude) * wave ** (AMPLITUDE_STEEPNESS - 1)
        made = (self._min_amplitude + rise * wave) * unit
        return made, 1j * made + AMPLITUDE_STEEPNESS / 2 * rise * np.cos(shifted) * unit


def at_ports(links: Links, mode: str, near: int) -> Links:
    """The links as Θ meets them, if the first `near` rows of h2 are on the BS's side.

    In hybrid mode, element i's face towards the BS is port 2i and its other face port 2i + 1. The
    feed enters at the even ports, and each user hears those of its own side. So Θr is
    Θ[0::2, 0::2], Θt is Θ[1::2, 0::2], and a unitary Θ has ΘrᴴΘr + ΘtᴴΘt = I. In the other modes,
    Θ is one of the two, and the other is zero.
    """
    if mode == "transmit" and not near:
        return links
    reflected = (np.arange(links.h2.shape[1]) < near)[:, None]
    if mode != "hybrid":
        return links._replace(h2=links.h2 * (reflected == (mode == "reflect")))
    H1 = np.stack([links.H1, np.zeros_like(links.H1)], axis=2)
    h2 = np.stack([links.h2 * reflected, links.h2 * ~reflected], axis=3)
    return links._replace(H1=H1.reshape(len(H1), -1, H1.shape[3]), h2=h2.reshape(*h2.shape[:2], -1))
