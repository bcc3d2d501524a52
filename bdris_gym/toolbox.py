"""Algorithm 1 for a user's own survey."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .physics.beam_training import power
from .physics.detection import CANDIDATE_PFAS, Calibration, algorithm_1, beam_variance


def calibrate_pfa(
    pilots: ArrayLike,
    labels: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
) -> Calibration:
    """The paper's Algorithm 1: the P̃fa whose threshold test agrees best with the labels.

    Args:
        pilots: (I, L) complex Phase-1 pilots of I samples, in any unit.
        labels: (I,) true where the panel should stay OFF; in the paper, where LoS is present.
        variance: ε in the pilots' unit squared, one value or (I,). By default it is estimated
            from each sample's pilots.
        candidates: the values of P̃fa to try. By default 0.01, 0.02, … 0.99.

    Give the result's `normalized_pfa` to a scenario under the same name.
    """
    received, stay_off = _finite("pilots", pilots), _finite("labels", labels).ravel()
    if received.ndim != 2 or not received.size or len(received) != len(stay_off):
        raise InputError(
            f"pilots has shape {received.shape} and labels holds {len(stay_off)} values. "
            "Give pilots as (samples, beams), and one label for each sample."
        )
    if not np.isin(stay_off, (0, 1)).all():
        raise InputError("labels holds values other than 0 and 1. Use 1 for OFF (LoS present).")
    if not np.iscomplexobj(received):
        raise InputError("pilots is real. Give the complex received samples, not their powers.")

    spread = beam_variance(received) if variance is None else _finite("variance", variance).ravel()
    if len(spread) not in (1, len(received)) or (spread < 0).any():
        raise InputError("variance must not be negative. Give one value, or one for each sample.")
    tried = CANDIDATE_PFAS if candidates is None else _finite("candidates", candidates).ravel()
    if not tried.size or (tried <= 0).any() or (tried >= 1).any():
        raise InputError("candidates are probabilities. Give values between 0 and 1.")
    peak = power(received).max(axis=1)
    return algorithm_1(peak, spread, stay_off.astype(bool), received.shape[1], tried.copy())


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
        finite = np.isfinite(array).all()
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give a NumPy array.") from None
    if not finite:
        raise InputError(f"{name} holds NaN or infinity. Drop those samples.")
    return array
