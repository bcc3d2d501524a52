"""Where values lie in an observation, counted from its end so that L does not matter."""

import numpy as np

# BDRIS-Switch-v0
PEAK, MARGIN = -2, -1

# BDRIS-Track-v0 appends five remembered values and the last action, one-hot.
TRACK_EXTRAS = 13
SIGNIFICANCE, AGE, SINCE_SEARCH = -12, -10, -9


def phase_1_part(track_observations: np.ndarray) -> np.ndarray:
    """The BDRIS-Switch-v0 observation with which a BDRIS-Track-v0 observation begins."""
    return track_observations[..., :-TRACK_EXTRAS]
