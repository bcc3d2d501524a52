"""How a real panel departs from the Θ that it is asked for."""

import math

import numpy as np

from ..errors import InputError
from ..settings.keys import ScenarioKeys
from .codebooks import ArrayCodebook, BeamMap, Codebook
from .draws import Stream, Streams
from .links import Channels
from .unitary import smallest_blocks

# The fit of Abeywickrama, Zhang and Yuen (ICC 2020) to a varactor-tuned element.
AMPLITUDE_SHIFT, AMPLITUDE_STEEPNESS = 0.43 * math.pi, 1.6

_MAX_VALUES = 2**25


class Panel:
    """Asked for Θ, it applies realise(Θ)·diag(gain). When OFF, it applies leakage·I."""

    def __init__(self, scenario: ScenarioKeys) -> None:
        leakage_db = scenario.off_leakage_db
        self.leakage = 0.0 if leakage_db is None else 10 ** (-leakage_db / 20)
        self.gain: np.ndarray | None = None  # (M,), and None for an ideal panel
        if scenario.insertion_loss_db or scenario.phase_error_deg:
            errors = Streams(scenario.site_seed)[Stream.PHASE_ERROR].standard_normal
            phases = math.radians(scenario.phase_error_deg) * errors(scenario.num_elements)
            self.gain = np.exp(1j * phases).astype(np.complex64)
            self.gain *= 10 ** (-scenario.insertion_loss_db / 20)
        self._bits, self._min_amplitude = scenario.phase_bits, scenario.min_amplitude
        self.diagonal_only = scenario.diagonal_only

    def off_link(self, channels: Channels) -> np.ndarray:
        """(T, N_T) what stands in for h while the panel is OFF. Leakage needs H1."""
        if not self.leakage:
            return channels.h
        assert channels.H1 is not None
        return channels.h + self.leakage * np.einsum("tm,tmn->tn", channels.h2, channels.H1.conj())

    def fed(self, feed: np.ndarray) -> np.ndarray:
        """(T, M) H1·w or (T, M, N_T) H1, with the loss and the phase errors of the ON state."""
        return feed if self.gain is None else feed * self.gain.reshape(-1, *[1] * (feed.ndim - 2))

    def realise(self, blocks: np.ndarray) -> np.ndarray:
        """(C, G, n, n) panels with their phases rounded, and the amplitude of each phase."""
        if not self.diagonal_only:
            return blocks
        diagonals = smallest_blocks(blocks)
        if diagonals.shape[-1] > 1:
            key = "phase_bits" if self._bits else "min_amplitude"
            raise InputError(
                f"{key} describes an element's own phase shifter, but these panels connect "
                "elements, so no element has a phase of its own. Use diagonal ones, as with "
                "ris_codebook=steered or group_size=1."
            )
        phases = np.angle(diagonals)
        if self._bits:
            step = 2 * np.pi / 2**self._bits
            # The nudge rounds a phase that lies midway alike in every precision.
            phases = step * np.floor(phases / step + 0.5001)
        rise = ((np.sin(phases - AMPLITUDE_SHIFT) + 1) / 2) ** AMPLITUDE_STEEPNESS
        return (self._min_amplitude + (1 - self._min_amplitude) * rise) * np.exp(1j * phases)

    def playing(self, codebook: Codebook) -> Codebook:
        """`codebook`, with the gains of its realised codewords."""
        return _Realised(codebook, self) if self.diagonal_only else codebook


class _Realised:
    def __init__(self, designed: Codebook, panel: Panel) -> None:
        if designed.values > _MAX_VALUES:
            raise InputError(
                "phase_bits and min_amplitude need every codeword as an array, and this codebook "
                "is too large for one. Lower num_elements, group_size or steered_oversampling."
            )
        self.size, self.values, self._designed = designed.size, designed.values, designed
        self.gains = ArrayCodebook(panel.realise(designed.blocks())).gains

    def blocks(self) -> np.ndarray:
        return self._designed.blocks()

    def beam_map(self) -> BeamMap:
        return self._designed.beam_map()
