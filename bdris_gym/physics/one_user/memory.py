"""What a UE remembers of the pilots that it has paid for. Powers are ratios to the noise.

    Phase 1, in every block:    m_l ← a·m_l + (1 − a)·|y_l|²      for each beam l
    Phase 2, in a block ON:     p ← b·p + (1 − b)·max_c |y_c|²

a is 0.9, or less in an episode's first ten blocks, in which m is their plain mean. b is 0.8 to the
power of the blocks since the last Phase 2, so an old p soon gives way, and it is 0 for the first.
"""

import numpy as np

BEAM_SMOOTHING, PANEL_SMOOTHING = 0.9, 0.8


class BeamMemory:
    """Of Phase 1. No action changes it."""

    def __init__(self) -> None:
        self.powers: np.ndarray = np.zeros(())  # (…, L) once it has heard a sweep
        self._sweeps = 0

    def hear(self, powers: np.ndarray) -> None:
        self._sweeps += 1
        kept = min(BEAM_SMOOTHING, 1 - 1 / self._sweeps)
        self.powers = kept * self.powers + (1 - kept) * powers


class PanelMemory:
    """Of Phase 2, for UEs in an array of that `shape`."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.power = np.zeros(shape)  # 0 until the panel has been ON
        self.blocks_off = np.zeros(shape)  # since it was last ON, or since the episode began

    def hear(self, on: np.ndarray, peak: np.ndarray) -> None:
        """One block on. The strongest pilot of Phase 2, `peak`, counts only where it was sent."""
        kept = PANEL_SMOOTHING ** (self.blocks_off + 1) * (self.power > 0)
        self.power = np.where(on, kept * self.power + (1 - kept) * peak, self.power)
        self.blocks_off = np.where(on, 0, self.blocks_off + 1)
