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
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.compiled import compiled, inner
from .codebooks import BeamMap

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
    _track(plans, pilots, direct, block, *beams, *memory, sent, expected)
    return sent, expected


@compiled
def _track(
    plans: np.ndarray,
    pilots: np.ndarray,
    direct: np.ndarray,
    block: int,
    neighbours: np.ndarray,
    overlap: np.ndarray,
    sweeps: np.ndarray,
    evidence: np.ndarray,
    weight: np.ndarray,
    held: np.ndarray,
    beam: np.ndarray,
    sweeps_done: np.ndarray,
    summary: np.ndarray,
    sent: np.ndarray,
    expected: np.ndarray,
) -> None:
    size = evidence.shape[1]
    match, energy = np.empty(size, np.complex128), np.empty(size)
    everything, probed = np.empty(size, np.int64), np.empty(size, np.int64)
    is_probed, shares = np.empty(size, np.int64), np.empty(size + 1, np.complex128)
    for codeword in range(size):
        everything[codeword], shares[codeword] = codeword, 0
    for env in range(len(plans)):
        search, nearest = plans[env, 0], plans[env, 1]
        own_evidence, own_weight = evidence[env], weight[env]
        for codeword in range(size):
            own_evidence[codeword] *= FORGETTING
            own_weight[codeword] *= FORGETTING
        summary[env, 3] += 1
        summary[env, 4] += 1
        if nearest == 0:
            continue

        heard, leak = pilots[env, block], _direct_leak(direct[env, block])
        count = 0
        for codeword in range(size):
            match[codeword], energy[codeword], is_probed[codeword] = 0, 0, False
        probing = (probed, is_probed, heard, leak, match, energy, neighbours, overlap)
        record = (own_evidence, own_weight, match, energy)
        centre = held[env] if nearest == 1 else beam[env]
        if search:
            count = _probe(sweeps[sweeps_done[env] % len(sweeps)], count, *probing)
            sweeps_done[env] += 1
            summary[env, 4] = 0
            centre = _best_fit(everything, *record)
        count = _probe(neighbours[centre, :nearest], count, *probing)

        centre = beam[env] = _best_fit(probed[:count], *record)
        for codeword in range(size):
            own_evidence[codeword] += _power(match[codeword]) - energy[codeword]
            own_weight[codeword] += energy[codeword] ** 2
        snr = max(own_evidence[centre] / own_weight[centre], 1e-6)
        # The MMSE estimate of this block's g, and the variance of its error.
        doubt = snr / (1 + snr * energy[centre])
        for rank in range(overlap.shape[1]):  # the padding, −1, lands in the spare last entry
            shares[neighbours[centre, rank]] = overlap[centre, rank]
        fitted = (match[centre] * doubt, doubt, snr, shares)
        held[env], expected[env] = _choose(probed[:count], heard, leak, *fitted)
        for rank in range(overlap.shape[1]):
            shares[neighbours[centre, rank]] = 0
        sent[env] = count
        summary[env, 0], summary[env, 1] = snr, snr * math.sqrt(own_weight[centre])
        summary[env, 2], summary[env, 3] = _power(heard[held[env]]), 0.0


@inner
def _power(amplitude: complex) -> Any:
    re, im = np.float64(amplitude.real), np.float64(amplitude.imag)
    return re * re + im * im


@inner
def _direct_leak(measured: complex) -> complex:
    """The direct path's share of each pilot, shrunk to zero when Phase 1 saw only noise."""
    return measured * max(0.0, 1 - 2 / (_power(measured) + 1e-30))


@inner
def _probe(
    codewords: np.ndarray,
    count: int,
    probed: np.ndarray,
    is_probed: np.ndarray,
    heard: np.ndarray,
    leak: complex,
    match: np.ndarray,
    energy: np.ndarray,
    neighbours: np.ndarray,
    overlap: np.ndarray,
) -> int:
    """Sends a pilot on each codeword not among the `count` probed, and gives the new count."""
    for codeword in codewords:
        if codeword < 0 or is_probed[codeword]:
            continue
        probed[count], is_probed[codeword], count = codeword, True, count + 1
        pilot = heard[codeword] - leak
        for rank in range(overlap.shape[1]):
            near = neighbours[codeword, rank]
            if near >= 0:
                share, at = overlap[np.uint64(codeword), rank], np.uint64(near)
                match[at] += share * pilot
                energy[at] += _power(share)
    return count


@inner
def _best_fit(
    codewords: np.ndarray,
    evidence: np.ndarray,
    weight: np.ndarray,
    match: np.ndarray,
    energy: np.ndarray,
) -> int:
    """The direction that best explains the earlier blocks and this one's pilots so far."""
    best, best_score = codewords[0], -math.inf
    for u in codewords:
        total = evidence[u] + _power(match[u]) - energy[u]
        score = total / math.sqrt(weight[u] + energy[u] ** 2 + 1e-3)
        if score > best_score:
            best, best_score = u, score
    return best


@inner
def _choose(
    probed: np.ndarray,
    heard: np.ndarray,
    leak: complex,
    gain: complex,
    doubt: float,
    snr: float,
    shares: np.ndarray,
) -> tuple[int, float]:
    """The probed codeword with the highest expected SNR, the direct path included, and that SNR.

    What the fitted beam leaves of a pilot is noise at low SNR, and other paths at high SNR.
    """
    trust = MISFIT * snr / (1 + MISFIT * snr)
    best, best_snr = probed[0], -math.inf
    for codeword in probed:
        share = shares[codeword]
        fitted = leak + gain * share
        expected = _power(fitted + trust * (heard[codeword] - fitted)) + doubt * _power(share)
        if expected > best_snr:
            best, best_snr = codeword, expected
    return best, best_snr
