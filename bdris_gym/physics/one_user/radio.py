"""What the BS, the panel and the UE agree on before the first block, and their two sweeps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...settings.keys import ScenarioKeys
from ..links.channels import Channels, DirectChannels, arriving_phases, beamed
from ..links.streams import Streams
from ..panel.faults import Panel
from .beam_training import Phase1, Sweep, phase_1, phase_2
from .codebooks import Codebook
from .detection import threshold


class Radio(NamedTuple):
    scenario: ScenarioKeys
    bs_beam: np.ndarray  # (N_T,) what the BS sends while the panel is ON
    incoming_ray: np.ndarray  # (M,) the phases with which that beam meets the panel
    codebook: Codebook
    normalized_pfa: float
    panel: Panel
    keeps_w0: bool = True  # whether that beam is the world's own

    @property
    def off_pilots(self) -> int:
        return self.scenario.num_antennas

    @property
    def on_pilots(self) -> int:
        return self.scenario.num_antennas + self.codebook.size

    @property
    def needs_h1(self) -> bool:
        """Whether even beam training needs the whole of H1."""
        return bool(self.panel.leakage) or not self.keeps_w0

    def with_beam(self, beam: np.ndarray, H1: np.ndarray) -> "Radio":
        """This radio with another BS beam, at a site whose feed has the samples `H1`."""
        if np.allclose(beam, self.bs_beam, rtol=0, atol=1e-6):
            return self
        return self._replace(bs_beam=beam, incoming_ray=arriving_phases(H1, beam), keeps_w0=False)

    def incoming(self, channels: Channels) -> np.ndarray:
        """(T, M) what the BS's beam brings the panel, after the panel's loss and phase errors."""
        if self.keeps_w0:
            return self.panel.fed(channels.h1e)
        assert channels.H1 is not None
        return self.panel.fed(beamed(channels.H1, self.bs_beam))

    def phase_1(self, channels: DirectChannels, streams: Streams) -> Phase1:
        if self.panel.leakage:
            assert isinstance(channels, Channels)
            channels = replace(channels, h=self.panel.off_link(channels))
        return phase_1(self.scenario, channels, streams)

    def phase_2(self, channels: Channels, streams: Streams) -> Sweep:
        gains = self.codebook.gains(channels.h2, self.incoming(channels))
        return phase_2(self.scenario, channels.h, self.bs_beam, gains, streams)

    def threshold(self, direct: Phase1) -> np.ndarray:
        return threshold(direct.variance, self.normalized_pfa, self.scenario.num_antennas)
