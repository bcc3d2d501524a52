"""The phase of the panel's path, which turns at a nearly steady rate as the user walks.

The phase at the panel's centre is the same whatever the direction, so all particles share one
belief in it. That is a grid of rates, each with its chance and a von Mises density of the phase.
Such a density is exp(Re(κ·e^{−jθ})), so the evidence of a block's pilots just adds to κ.
"""

from typing import NamedTuple

import numpy as np

_RATES = 48
_DRIFT = 0.15  # the chance that a rate moves to its neighbour, on either side
_TURNS = np.exp(2j * np.pi * np.arange(_RATES) / _RATES).astype(np.complex64)


class Doppler(NamedTuple):
    chances: np.ndarray  # (E, R) of each rate
    phasors: np.ndarray  # (E, R) that chance times the mean of e^{jθ} at that rate

    @classmethod
    def unknown(cls, episodes: int) -> "Doppler":
        chances = np.full((episodes, _RATES), 1 / _RATES, np.float32)
        return cls(chances, np.zeros(chances.shape, np.complex64))

    @property
    def mean(self) -> np.ndarray:
        """(E,) of e^{jθ}."""
        return self.phasors.sum(axis=1)

    def updated(self, evidence: np.ndarray) -> "Doppler":
        """By the (E,) κ of a block's pilots."""
        before = concentration(self.phasors / self.chances)
        after = before + evidence[:, None]
        # Far beyond this, single precision would lose the differences between the rates.
        after /= np.maximum(abs(after) / 1e4, 1)
        logs = log_i0(abs(after) ** 2) - log_i0(abs(before) ** 2)
        chances = self.chances * np.exp(logs - logs.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        return Doppler(chances, chances * after / (0.5 + np.sqrt(2.25 + abs(after) ** 2)))

    def predicted(self, steadiness: float) -> "Doppler":
        """One block later. The rate drifts, and with the chance 1 − `steadiness` all is new."""
        chances, phasors = (
            steadiness
            * (
                (1 - 2 * _DRIFT) * each
                + _DRIFT * (np.roll(each, 1, axis=1) + np.roll(each, -1, axis=1))
            )
            for each in self
        )
        return Doppler(chances + (1 - steadiness) / _RATES, phasors * _TURNS)


def concentration(means: np.ndarray) -> np.ndarray:
    """The κ of the von Mises densities with these means of e^{jθ}, after Banerjee et al. (2005)."""
    length = np.minimum(abs(means) ** 2, 0.99)
    return means * (2 - length) / (1 - length)


def log_i0(squares: np.ndarray) -> np.ndarray:
    """log I₀(x) plus a constant, to within 0.05, from x². SciPy's takes ten times as long."""
    root = np.sqrt(2.25 + squares)
    return root - np.log(root + 0.5) / 2
