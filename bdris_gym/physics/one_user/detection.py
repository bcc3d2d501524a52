"""The paper's threshold test for LoS, and Algorithm 1, which calibrates it."""

from dataclasses import dataclass

import numpy as np

from .loops.pilots import variances

CANDIDATE_PFAS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class Calibration:
    """The best normalised false-alarm probability P̃fa, and the curve that it was picked from."""

    normalized_pfa: float
    accuracy: float
    candidates: np.ndarray
    accuracies: np.ndarray


def beam_variance(pilots: np.ndarray) -> np.ndarray:
    """(T,) estimates of ε, mean(|y|²) − |mean(y)|² over each block's L complex pilots."""
    return variances(pilots)


def threshold(variance: np.ndarray, normalized_pfa: float, num_beams: int) -> np.ndarray:
    """T = −ln(Pfa)·ε, where Pfa = P̃fa^N_T. The panel stays OFF if the peak power exceeds T."""
    return -num_beams * np.log(normalized_pfa) * variance


def algorithm_1(
    peak: np.ndarray,
    variance: np.ndarray,
    stay_off: np.ndarray,
    num_beams: int,
    candidates: np.ndarray = CANDIDATE_PFAS,
) -> Calibration:
    """Picks the P̃fa whose decisions agree most often with the labels `stay_off`."""
    peak, variance = np.asarray(peak, float), np.asarray(variance, float)  # once for all candidates
    agree = ((peak > threshold(variance, pfa, num_beams)) == stay_off for pfa in candidates)
    accuracies = np.array([np.count_nonzero(each) / each.size for each in agree])
    best = accuracies.argmax()
    return Calibration(float(candidates[best]), float(accuracies[best]), candidates, accuracies)
