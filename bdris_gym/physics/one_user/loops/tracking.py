"""One block of the UE's tracking, whose equations are in ../tracking.py."""

import math
from typing import Any

import numpy as np

from ....jit.compiled import compiled, inner


@compiled
def track_block(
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
    forgetting: float,
    misfit: float,
    sent: np.ndarray,
    expected: np.ndarray,
) -> None:
    """Takes the fields of a `BeamMap` and of a `Memory`. Fills `sent` and `expected`."""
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
            own_evidence[codeword] *= forgetting
            own_weight[codeword] *= forgetting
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
        variance = snr / (1 + snr * energy[centre])
        for rank in range(overlap.shape[1]):  # the padding, −1, lands in the spare last entry
            shares[neighbours[centre, rank]] = overlap[centre, rank]
        fitted = (match[centre] * variance, variance, misfit * snr / (1 + misfit * snr), shares)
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
    variance: float,
    trust: float,
    shares: np.ndarray,
) -> tuple[int, float]:
    """The probed codeword with the highest expected SNR, and that SNR."""
    best, best_snr = probed[0], -math.inf
    for codeword in probed:
        share = shares[codeword]
        fitted = leak + gain * share
        expected = _power(fitted + trust * (heard[codeword] - fitted)) + variance * _power(share)
        if expected > best_snr:
            best, best_snr = codeword, expected
    return best, best_snr
