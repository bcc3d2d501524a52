"""The paper's Rician channel model."""

import math

import numpy as np

from .._settings.scenario import Scenario
from .channels import Channels, DirectChannels
from .draws import Stream, Streams, complex_normal, polar
from .geometry import Ray, line_steering, panel_steering, trace_ray


class RicianModel:
    """Draws the three links for given UE positions. Scattered parts are new in every block.

    A signal meets hᴴ, H1 and h2ᴴ, so it is these that carry the delay exp(−j2πd/λ).
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._los_share = math.sqrt(scenario.rician_k / (scenario.rician_k + 1))
        self._scatter_share = math.sqrt(1 / (scenario.rician_k + 1))

        antennas = scenario.num_antennas
        feed = trace_ray(scenario, scenario.bs_position, scenario.ris_position, "cosine")
        self.bs_beam = line_steering(antennas, feed.direction[:, 0])[0] / math.sqrt(antennas)
        self.incoming_ray = panel_steering(scenario.num_elements, feed.direction)[0]
        feed_gain = polar(self._los_share * math.sqrt(antennas) * feed.amplitude, -feed.delay_rad)
        self._h1e_los = feed_gain * self.incoming_ray
        self._h1_scatter = self._scatter_share * float(feed.amplitude[0])

    def draw(
        self, position: np.ndarray, los: np.ndarray, streams: Streams, with_h1: bool = False
    ) -> Channels:
        """Channels at (T, 3) positions. Asking for H1 changes none of the other arrays."""
        scenario = self._scenario
        antennas, elements = scenario.num_antennas, scenario.num_elements
        fading = complex_normal(streams[Stream.FADING], (len(position), antennas + 2 * elements))
        direct = self.direct(position, los, fading[:, :antennas])
        # w0 has unit norm, so H1's scattered part times w0 is again white, of the same power.
        h1e = self._h1e_los + self._h1_scatter * fading[:, antennas:-elements]
        ray = trace_ray(scenario, scenario.ris_position, position, scenario.element_pattern)
        h2 = self._mix(ray, True, panel_steering(elements, ray.direction), fading[:, -elements:])
        H1 = self._complete_h1(h1e, streams[Stream.FULL_H1]) if with_h1 else None
        return Channels(direct.h, los, direct.scatter_power, h1e, h2, position, H1)

    def direct(self, position: np.ndarray, los: np.ndarray, fading: np.ndarray) -> DirectChannels:
        """The direct link, given its (T, N_T) CN(0, 1) fading. Blocking removes only the ray."""
        ray = trace_ray(self._scenario, self._scenario.bs_position, position, None)
        steering = line_steering(self._scenario.num_antennas, ray.direction[:, 0])
        h = self._mix(ray, los, steering, fading)
        return DirectChannels(h, los, (self._scatter_share * ray.amplitude) ** 2)

    def _mix(
        self, ray: Ray, los: np.ndarray | bool, steering: np.ndarray, fading: np.ndarray
    ) -> np.ndarray:
        gain = polar(self._los_share * ray.amplitude * los, ray.delay_rad)
        scatter = (self._scatter_share * ray.amplitude).astype(np.complex64)
        return gain[:, None] * steering + scatter[:, None] * fading

    def _complete_h1(self, h1e: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """H1 given H1·w0: the part of it orthogonal to w0 is independent scattering."""
        free = self._h1_scatter * complex_normal(rng, (*h1e.shape, len(self.bs_beam)))
        return free + (h1e - free @ self.bs_beam)[:, :, None] * self.bs_beam.conj()
