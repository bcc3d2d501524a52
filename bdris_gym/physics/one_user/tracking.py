"""What the UE does in Phase 2 when it remembers earlier blocks.

Which pilots are sent depends on the action and on the pilots before them, so this cannot be
batched ahead of time. Its only view of the channel is the pilots of the codewords it probes.

The UE fits one beam to its pilots. Suppose that it lies in the direction of codeword u, with gain
g. The pilot of codeword c is then g·k(u, c) plus noise, where k is the beams' known overlap. So in
each block it runs a matched filter over the probed codewords,

    match[u] = Σ conj(k(u, c))·pilot(c)        energy[u] = Σ |k(u, c)|².

The phase of g turns from block to block, so blocks are combined by power, older ones fading:

    evidence[u] += |match[u]|² − energy[u]     weight[u] += energy[u]².

evidence/weight is the least-squares estimate of |g|², and evidence/√weight ranks the directions.

A block then goes as follows.

1. Phase 1 measured the direct path's share d of each pilot. The UE subtracts d·max(0, 1 − 2/|d|²),
   which is zero where Phase 1 saw only noise. Call that the leak.
2. In a search it sends the next coarse sweep, and centres on the direction that ranks first.
3. It probes the codewords nearest the centre. Its beam u is the probed one that ranks first.
4. With S = evidence[u]/weight[u], the MMSE estimate of this block's gain is g = v·match[u], and its
   error has the variance v = S/(1 + S·energy[u]).
5. It holds the probed codeword c with the highest expected SNR,

       |fit + t·(pilot(c) − fit)|² + v·|k(u, c)|²        fit = leak + g·k(u, c).

   What the fit leaves of a pilot is noise at a low SNR and other paths at a high one, so it is
   trusted by t = MISFIT·S/(1 + MISFIT·S).
"""

from typing import NamedTuple

import numpy as np

from .codebooks import BeamMap
from .loops.tracking import track_block

# Both were tuned with a threshold rule on `near_surface`, on seeds apart from the reported ones.
FORGETTING = 0.7  # share of the evidence kept from one block to the next
MISFIT = 0.01  # share of the power that one beam is assumed not to explain


class Memory(NamedTuple):
    """The UE's memory, for N envs."""

    evidence: np.ndarray  # (N, C)
    weight: np.ndarray  # (N, C)
    held: np.ndarray  # (N,) the codeword on the panel
    beam: np.ndarray  # (N,) the probed codeword that fitted best; probes centre on it
    sweeps_done: np.ndarray  # (N,)
    # (N, 5): fitted SNR, its significance, the held codeword's last pilot power, and the
    # blocks since the last probe and since the last search
    summary: np.ndarray


def blank_memory(num_envs: int, codebook_size: int, held: int) -> Memory:
    return Memory(
        np.zeros((num_envs, codebook_size)),
        np.zeros((num_envs, codebook_size)),
        np.full(num_envs, held, np.int64),
        np.full(num_envs, held, np.int64),
        np.zeros(num_envs, np.int64),
        np.zeros((num_envs, 5)),
    )


def track(
    plans: np.ndarray,
    pilots: np.ndarray,
    direct: np.ndarray,
    block: int,
    beams: BeamMap,
    memory: Memory,
) -> tuple[np.ndarray, np.ndarray]:
    """Probes codewords in one block of N envs, and updates `memory`, held codeword included.

    Args:
        plans: (N, 2): whether to sweep first, and how many of the nearest codewords to probe.
        pilots: (N, T, C) the pilot that each codeword would deliver.
        direct: (N, T) Phase 1's noisy measurement of hᴴw0.

    Returns:
        (N,) the number of pilots sent, and (N,) the SNR that the UE expects of its choice.
    """
    sent, expected = np.zeros(len(plans), np.int64), np.zeros(len(plans))
    track_block(plans, pilots, direct, block, *beams, *memory, FORGETTING, MISFIT, sent, expected)
    return sent, expected
