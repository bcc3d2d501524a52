"""The paper's Rician channel model."""

import math

import numpy as np

from ..settings.keys import ScenarioKeys
from .draws import Stream, Streams, complex_normal
from .geometry import ISOTROPIC, PATTERN_AXIS, AntennaArray, ray_plus_scatter, steering, trace_ray
from .links import Channels, DirectChannels


def rician_shares(rician_k: float) -> tuple[float, float]:
    """The amplitudes of the ray and of the scattering, whose powers sum to 1."""
    return math.sqrt(rician_k / (rician_k + 1)), math.sqrt(1 / (rician_k + 1))


class RicianModel:
    """Draws the three links for given UE positions. Scattered parts are new in every block."""

    def __init__(self, scenario: ScenarioKeys) -> None:
        self._ray_share, self._scatter_share = rician_shares(scenario.rician_k)

        antennas, side = scenario.num_antennas, math.isqrt(scenario.num_elements)
        lengths = (scenario.wavelength_m, side * scenario.wavelength_m / 2)
        pattern = PATTERN_AXIS[scenario.element_pattern]
        self._from_bs = AntennaArray(scenario.bs_position, antennas, 1, ISOTROPIC, *lengths)
        self._from_panel = AntennaArray(scenario.ris_position, side, side, pattern, *lengths)

        feed = self._from_bs._replace(pattern_axis=PATTERN_AXIS["cosine"])
        ux, uy, amplitude, delay = trace_ray(feed, np.array(scenario.ris_position))
        self.bs_beam = steering(antennas, 1, ux, 0.0) / math.sqrt(antennas)
        self.incoming_ray = steering(side, side, ux, uy)
        feed_gain = self._ray_share * amplitude * math.sqrt(antennas) * delay
        self._h1e_ray = feed_gain * self.incoming_ray
        self._h1_scatter = self._scatter_share * amplitude

    def draw(
        self, position: np.ndarray, los: np.ndarray, streams: Streams, with_h1: bool = False
    ) -> Channels:
        """Channels at (T, 3) positions. Asking for H1 changes none of the other arrays."""
        blocks, antennas, elements = len(position), len(self.bs_beam), len(self.incoming_ray)
        fading = complex_normal(streams[Stream.FADING], (blocks, antennas + 2 * elements))
        direct = self.direct(position, los, fading[:, :antennas])
        # w0 has unit norm, so H1's scattered part times w0 is again white, of the same power.
        h1e = self._h1e_ray + self._h1_scatter * fading[:, antennas:-elements]
        h2, _ = self._link(self._from_panel, position, np.ones(blocks), fading[:, -elements:])
        H1 = self._complete_h1(h1e, streams[Stream.FULL_H1]) if with_h1 else None
        return Channels(direct.h, los, direct.scatter_power, h1e, h2, position, H1)

    def direct(self, position: np.ndarray, los: np.ndarray, fading: np.ndarray) -> DirectChannels:
        """The direct link, given its (T, N_T) CN(0, 1) fading. Blocking removes only the ray."""
        h, amplitude = self._link(self._from_bs, position, los, fading)
        return DirectChannels(h, los, (self._scatter_share * amplitude) ** 2)

    def _link(
        self, link: AntennaArray, position: np.ndarray, los: np.ndarray, fading: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        position, fading = np.ascontiguousarray(position), np.ascontiguousarray(fading)
        return ray_plus_scatter(link, position, self._ray_share * los, self._scatter_share, fading)

    def _complete_h1(self, h1e: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """H1 given H1·w0: the part of it orthogonal to w0 is independent scattering."""
        free = self._h1_scatter * complex_normal(rng, (*h1e.shape, len(self.bs_beam)))
        return free + (h1e - free @ self.bs_beam)[:, :, None] * self.bs_beam.conj()
