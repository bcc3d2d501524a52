"""What the bounds do with hindsight: the best panel for a beam, and the best ON and OFF."""

import numpy as np

from ....jit.compiled import compiled


@compiled
def with_best_panel(
    h: np.ndarray, H1: np.ndarray, outgoing: np.ndarray, active: np.ndarray, beams: np.ndarray
) -> np.ndarray:
    """h2ᴴ Θ H1 + hᴴ in the `active` blocks, for the Θ that is best for their beams.

    `outgoing` is (T, G), the norms of h2's groups.
    """
    effective, size = h[active].conj(), H1.shape[1] // outgoing.shape[1]
    incoming, antennas = np.empty(size, np.complex128), range(h.shape[1])
    for row, block in enumerate(active):
        direct = 0j
        for n in antennas:
            direct += effective[row, n] * beams[row, n]
        phase = direct / abs(direct) if direct else 1 + 0j
        for group in range(outgoing.shape[1]):
            norm = 1e-300
            for j in range(size):
                arriving = 0j
                for n in antennas:
                    arriving += H1[block, group * size + j, n] * beams[row, n]
                incoming[j], norm = arriving, norm + arriving.real**2 + arriving.imag**2
            for j in range(size):
                weight = phase * incoming[j].conjugate() * (outgoing[block, group] / np.sqrt(norm))
                for n in antennas:
                    effective[row, n] += weight * H1[block, group * size + j, n]
    return effective


@compiled
def best_states(gain_of_on: np.ndarray, switch_cost: float) -> np.ndarray:
    """(T,) the sequence of states, true for ON, that earns most. The panel starts OFF.

    `gain_of_on` is each block's reward when ON, less that when OFF. This is Viterbi's algorithm:
    `lead` is how far the best past that ends ON is ahead of the best that ends OFF.
    """
    lead, on = np.empty(len(gain_of_on)), np.empty(len(gain_of_on), np.bool_)
    for block in range(len(on)):
        carried = min(max(lead[block - 1], -switch_cost), switch_cost) if block else -switch_cost
        lead[block] = carried + gain_of_on[block]
    needed = 0.0
    for block in range(len(on) - 1, -1, -1):
        on[block] = lead[block] > needed
        needed = -switch_cost if on[block] else switch_cost
    return on
