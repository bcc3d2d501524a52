"""The paper's Rician channel model, and the sites that depart from it.

Each link is α·(√(K/(K + 1))·ray + √(1/(K + 1))·scattering). The path loss α and the ray come from
the geometry, and the scattering is CN(0, 1) in each entry.
"""

import math

import numpy as np

from ...settings.keys import ScenarioKeys
from .channels import Channels, DirectChannels, dominant_ray
from .geometry import ISOTROPIC, PATTERN_AXIS, AntennaArray, steering, trace_ray
from .loops.rician import correlate, ray_plus_scatter, with_known_beam
from .streams import Stream, Streams


def rician_shares(rician_k: float) -> tuple[float, float]:
    """The amplitudes of the ray and of the scattering, whose powers sum to 1."""
    return math.sqrt(rician_k / (rician_k + 1)), math.sqrt(1 / (rician_k + 1))


def path_loss_laws(scenario: ScenarioKeys) -> dict[str, tuple[float, float, float, float]]:
    """For each link, the last four fields of its `AntennaArray`.

    The law of free space diverges inside the panel, so distances stop at its longer side. A link
    with a `reference_loss_db` follows the user's law at any distance, as in the papers that use it.
    """
    wavelength, exponents = scenario.wavelength_m, scenario.of_links("path_loss_exponent")
    free_space = (max(scenario.panel_shape or ()) * wavelength / 2, wavelength / (4 * math.pi))
    return {
        link: (
            wavelength,
            *(free_space if db is None else (0.0, 10 ** (-db / 20))),
            exponents[link],
        )
        for link, db in scenario.of_links("reference_loss_db").items()
    }


class Scattering:
    """CN(0, 1) values that follow s′ = ρ·s + √(1 − ρ²)·e from block to block."""

    def __init__(self, streams: Streams, correlation: float = 0.0) -> None:
        self._streams, self._correlation = streams, correlation
        self._last: dict[Stream, np.ndarray] = {}

    def next(self, stream: Stream, shape: tuple[int, ...]) -> np.ndarray:
        fresh = self._streams.normal(stream, shape)
        if self._correlation:
            rows = fresh.reshape(len(self._streams), -1, fresh[0].size)
            last = self._last.get(stream, rows[:, 0])
            correlate(rows[:, stream not in self._last :], last, self._correlation)
            self._last[stream] = rows[:, -1].copy()
        return fresh


class RicianModel:
    """Draws the three links for given UE positions."""

    def __init__(self, scenario: ScenarioKeys) -> None:
        self._direct_shares, (ray_share, scatter_share), self._access_shares = map(
            rician_shares, scenario.of_links("rician_k").values()
        )
        self._blockage_loss_db = scenario.blockage_loss_db

        antennas, shape = scenario.num_antennas, scenario.panel_shape
        assert shape is not None  # as it always is in the model
        laws, pattern = path_loss_laws(scenario), PATTERN_AXIS[scenario.element_pattern]
        bs = (scenario.bs_position, antennas, 1)
        self._from_bs = AntennaArray(*bs, ISOTROPIC, *laws["direct"])
        self._from_panel = AntennaArray(scenario.ris_position, *shape, pattern, *laws["access"])

        facing = ISOTROPIC if pattern == ISOTROPIC else PATTERN_AXIS["cosine"]
        feed = AntennaArray(*bs, facing, *laws["feed"])
        ux, uy, amplitude, delay = trace_ray(feed, scenario.ris_position)
        self.bs_beam = steering(antennas, 1, ux, 0.0) / math.sqrt(antennas)
        self.incoming_ray = steering(*shape, ux, uy)
        self._h1e_ray = ray_share * amplitude * math.sqrt(antennas) * delay * self.incoming_ray
        self._h1_scatter = scatter_share * amplitude
        self._fixed_h1 = None
        if scenario.feed_scatter == "fixed":
            site = Streams(scenario.site_seed).normal(Stream.SITE, (math.prod(shape), antennas))
            self._fixed_h1 = np.outer(self._h1e_ray, self.bs_beam.conj()) + self._h1_scatter * site
            self.bs_beam, self.incoming_ray = dominant_ray(self._fixed_h1[None])
            self._h1e_ray, self._h1_scatter = np.einsum("mn,n", self._fixed_h1, self.bs_beam), 0.0

    def draw(
        self,
        position: np.ndarray,
        los: np.ndarray,
        scattering: Scattering,
        with_h1: bool = False,
        drop_db: np.ndarray | None = None,
    ) -> Channels:
        """Channels at (T, 3) positions. Asking for H1 changes none of the other arrays."""
        blocks, antennas, elements = len(position), len(self.bs_beam), len(self.incoming_ray)
        fading = scattering.next(Stream.FADING, (blocks, antennas + 2 * elements))
        direct = self.direct(position, los, fading, drop_db)
        # w0 has unit norm, so H1's scattered part times w0 is again white, of the same power.
        h1e: np.ndarray = fading[:, antennas : antennas + elements] * self._h1_scatter
        h1e += self._h1e_ray
        access = (self._from_panel, self._access_shares)
        h2, _ = _link(*access, position, np.ones(blocks), fading, antennas + elements)
        H1 = self._complete_h1(h1e, scattering) if with_h1 else None
        return Channels(direct.h, los, direct.scatter_power, h1e, h2, position, H1)

    def direct(
        self,
        position: np.ndarray,
        los: np.ndarray,
        fading: np.ndarray,
        drop_db: np.ndarray | None = None,
    ) -> DirectChannels:
        """The direct link, whose CN(0, 1) fading is the first N_T columns of `fading`.

        A blockage removes the ray. With `blockage_loss_db`, or a measured (T,) `drop_db`, it
        weakens the whole link instead.
        """
        if self._blockage_loss_db is not None:
            drop_db = self._blockage_loss_db * ~los
        has_ray = los if drop_db is None else np.ones(len(los))
        h, amplitude = _link(self._from_bs, self._direct_shares, position, has_ray, fading, 0)
        if drop_db is not None:
            kept = 10 ** (-drop_db / 20)
            h, amplitude = h * kept[:, None].astype(np.float32), amplitude * kept
        return DirectChannels(h, los, (self._direct_shares[1] * amplitude) ** 2)

    def _complete_h1(self, h1e: np.ndarray, scattering: Scattering) -> np.ndarray:
        """H1 given H1·w0: the part of it orthogonal to w0 is independent scattering."""
        shape = (*h1e.shape, len(self.bs_beam))
        if self._fixed_h1 is not None:
            return np.broadcast_to(self._fixed_h1, shape)
        return with_known_beam(
            scattering.next(Stream.FULL_H1, shape), np.float32(self._h1_scatter), h1e, self.bs_beam
        )


def _link(
    source: AntennaArray,
    shares: tuple[float, float],
    position: np.ndarray,
    has_ray: np.ndarray,
    fading: np.ndarray,
    column: int,
) -> tuple[np.ndarray, np.ndarray]:
    position = np.ascontiguousarray(position)
    return ray_plus_scatter(source, position, shares[0] * has_ray, shares[1], fading, column)
