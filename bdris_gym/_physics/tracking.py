"""What the UE does in Phase 2 when it remembers earlier blocks.

Which pilots are sent depends on the action and on the pilots before them, so this cannot be
batched ahead of time. Its only view of the channel is the pilots of the codewords it probes.

The UE fits one beam to the powers it has measured. For each codeword u it keeps

    evidence[u] = Σ age-weight · overlap(u, c) · power(c)
    weight[u]   = Σ age-weight · overlap(u, c)²

over past probes c. If the UE lies in the direction of u, the least-squares estimate of that
beam's SNR is evidence/weight, and evidence/√weight ranks the directions by their fit.
"""

import math
from typing import NamedTuple

import numpy as np

from .codebook import BeamMap
from .compiled import compiled

# Both were tuned with a threshold rule on `near_surface`, on seeds that no report uses.
FORGETTING = 0.75  # share of the evidence kept from one block to the next
FIT_ERROR = 0.1  # how far the fitted SNR is trusted: its assumed relative error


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
    return _track(plans, pilots, direct, block, *beams, *memory)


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
) -> tuple[np.ndarray, np.ndarray]:
    sent, expected = np.zeros(len(plans), np.int64), np.zeros(len(plans))
    for env in range(len(plans)):
        search, nearest = plans[env]
        fit = (evidence[env], weight[env], neighbours, overlap)
        for codeword in range(evidence.shape[1]):
            evidence[env, codeword] *= FORGETTING
            weight[env, codeword] *= FORGETTING
        summary[env, 3:] += 1
        if nearest == 0:
            continue

        heard, leak = pilots[env, block], _direct_leak(direct[env, block])
        probed = [0 for _ in range(0)]  # an empty list whose type Numba can infer
        centre = held[env] if nearest == 1 else beam[env]
        if search:
            _probe(sweeps[sweeps_done[env] % len(sweeps)], probed, heard, leak, *fit)
            sweeps_done[env] += 1
            summary[env, 4] = 0
            centre = _best_fit(np.arange(len(heard)), evidence[env], weight[env])
        _probe(neighbours[centre, :nearest], probed, heard, leak, *fit)

        centre = beam[env] = _best_fit(np.array(probed), evidence[env], weight[env])
        snr = max(evidence[env, centre] / weight[env, centre], 0.0)
        held[env], expected[env] = _choose(probed, heard, leak, snr, neighbours[centre], overlap)
        sent[env] = len(probed)
        significance = snr * math.sqrt(weight[env, centre])
        summary[env, :4] = snr, significance, _power(heard[held[env]]), 0.0
    return sent, expected


@compiled
def _power(amplitude: complex) -> float:
    return float(np.float64(amplitude.real) ** 2 + np.float64(amplitude.imag) ** 2)


@compiled
def _direct_leak(measured: complex) -> complex:
    """The direct path's share of each pilot, shrunk to zero when Phase 1 saw only noise."""
    return measured * max(0.0, 1 - 2 / (_power(measured) + 1e-30))


@compiled
def _probe(
    codewords: np.ndarray,
    probed: list[int],
    heard: np.ndarray,
    leak: complex,
    evidence: np.ndarray,
    weight: np.ndarray,
    neighbours: np.ndarray,
    overlap: np.ndarray,
) -> None:
    """Sends a pilot on each codeword not yet probed in this block, and adds it to the fit."""
    for codeword in codewords:
        if codeword < 0 or codeword in probed:
            continue
        probed.append(codeword)
        excess = _power(heard[codeword] - leak) - 1
        for rank in range(len(overlap)):
            neighbour = neighbours[codeword, rank]
            if neighbour >= 0:
                evidence[neighbour] += overlap[rank] * excess
                weight[neighbour] += overlap[rank] ** 2


@compiled
def _best_fit(codewords: np.ndarray, evidence: np.ndarray, weight: np.ndarray) -> int:
    best, best_score = codewords[0], -math.inf
    for codeword in codewords:
        score = evidence[codeword] / math.sqrt(weight[codeword] + 1e-3)
        if score > best_score:
            best, best_score = codeword, score
    return best


@compiled
def _choose(
    probed: list[int],
    heard: np.ndarray,
    leak: complex,
    snr: float,
    lobe: np.ndarray,
    overlap: np.ndarray,
) -> tuple[int, float]:
    """The probed codeword with the highest expected SNR, and that SNR.

    The panel's own power blends the fit with this block's pilot by their variances, so the fit
    rules at low SNR and the pilot at high. The cross term with the direct path turns with every
    step of the UE, so only this block's pilot can tell it.
    """
    best, best_snr = probed[0], -math.inf
    for codeword in probed:
        fitted = 0.0
        for rank in range(len(lobe)):
            if lobe[rank] == codeword:
                fitted = snr * overlap[rank]
                break
        panel = heard[codeword] - leak
        doubt = (FIT_ERROR * snr) ** 2
        own = fitted + (_power(panel) - 1 - fitted) * doubt / (doubt + 1 + 2 * fitted)
        cross = 2 * (leak.conjugate() * panel).real * max(own, 0.0) / (abs(own) + 1)
        if own + cross > best_snr:
            best, best_snr = codeword, own + cross
    return best, best_snr + _power(leak)
