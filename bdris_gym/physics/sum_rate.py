"""Several users at once: their rates under the regularised precoder, and panels that raise them.

Row u of H is h2,uᴴ Θ H1 + h_uᴴ, with h and H1 scaled by √(p/σ²). The precoder is
W = Hᴴ(HHᴴ + U·I)⁻¹, scaled to unit Frobenius norm.
"""

import math
from typing import Any

import numpy as np

from .compiled import compiled
from .links import Links
from .unitary import nearest_unitary

MAX_ROUNDS = 200
TOLERANCE = 2e-5  # a block is done when a step raises its sum rate by less than this share


def effective_channel(links: Links, blocks: np.ndarray) -> np.ndarray:
    """(T, U, N_T) H, for the (T, G, n, n) blocks of Θ."""
    return _effective(links.h, links.H1, links.h2, blocks)


@compiled
def user_rates(H: np.ndarray) -> np.ndarray:
    """(T, U) log2(1 + SINR)."""
    _, _, signal, disturbance = _precode(H)
    return np.log1p(signal / disturbance) / math.log(2)


def closed_form(links: Links, group_size: int, symmetric: bool) -> np.ndarray:
    """(T, G, n, n) the nearest panel to Σ_u ĥ2,u·a_uᴴ, which sends each user one mode of the feed.

    ĥ2,u has unit norm, and a_u is the feed's u-th left singular vector. They repeat if too few.
    """
    blocks, users, elements = links.h2.shape
    same = (links.H1[0] == links.H1).all()
    modes = np.linalg.svd(links.H1[:1] if same else links.H1, full_matrices=False)[0]
    modes = modes[:, :, np.arange(users) % modes.shape[2]].conj()
    towards = links.h2 / np.maximum(np.linalg.norm(links.h2, axis=2, keepdims=True), 1e-100)
    grouped = (elements // group_size, group_size, users)
    outgoing = towards.swapaxes(1, 2).reshape(blocks, *grouped)
    return nearest_unitary(outgoing @ modes.reshape(-1, *grouped).swapaxes(2, 3), symmetric)


def climb(links: Links, start: np.ndarray, symmetric: bool) -> np.ndarray:
    """Projected gradient ascent of each block's sum rate, from the panels `start`.

    A step that does not gain is taken back and shortened, so the result is never below `start`.
    """
    active: Any = np.arange(len(start))
    result, best, (h, H1, h2) = start.copy(), start.copy(), links[:3]
    rate, slope = _rate_and_slope(h, H1, h2, best)
    length: Any = np.ones(len(best))
    for _ in range(MAX_ROUNDS):
        trial = nearest_unitary(best + length[:, None, None, None] * slope, symmetric)
        reached, new_slope = _rate_and_slope(h, H1, h2, trial)
        gained = reached > rate
        going = np.where(gained, reached > rate * (1 + TOLERANCE), length > 1e-3)
        best[gained], rate[gained], slope[gained] = (
            trial[gained],
            reached[gained],
            new_slope[gained],
        )
        length *= np.where(gained, 1.3, 0.5)
        result[active] = best
        if not going.any():
            break
        if not going.all():
            state = (active, best, rate, slope, length, h, H1, h2)
            active, best, rate, slope, length, h, H1, h2 = (each[going] for each in state)
    return result


@compiled
def _effective(h: np.ndarray, H1: np.ndarray, h2: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    size, H = blocks.shape[-1], h.conj().astype(np.complex128)
    for t, user, group in np.ndindex(*h.shape[:2], blocks.shape[1]):
        for j in range(size):
            weight = 0j
            for i in range(size):
                weight += h2[t, user, group * size + i].conjugate() * blocks[t, group, i, j]
            for antenna in range(h.shape[2]):
                H[t, user, antenna] += weight * H1[t, group * size + j, antenna]
    return H


@compiled
def _precode(H: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """W before its scaling, P = I − HW, and each user's signal and disturbance at that scale.

    With [Hᴴ; √U·I] = [Q1; Q2]·R, W is Q1·Q2ᴴ/√U and P is Q2·Q2ᴴ. Unlike an inverse, these stay
    bounded at any power, and with more users than antennas.
    """
    blocks, users, antennas = H.shape
    W, P = np.zeros((blocks, antennas, users), H.dtype), np.zeros((blocks, users, users), H.dtype)
    signal, disturbance = np.empty((blocks, users)), np.empty((blocks, users))
    columns, root = np.empty((users, antennas + users), H.dtype), math.sqrt(users)
    for t in range(blocks):
        for user in range(users):
            for row in range(antennas + users):
                own = root if row - antennas == user else 0.0
                columns[user, row] = H[t, user, row].conjugate() if row < antennas else own
            for earlier in range(2 * user):  # Gram-Schmidt, twice, to undo its rounding
                shared = 0j
                for row in range(antennas + users):
                    shared += columns[earlier % user, row].conjugate() * columns[user, row]
                for row in range(antennas + users):
                    columns[user, row] -= shared * columns[earlier % user, row]
            norm = 1e-300
            for row in range(antennas + users):
                norm += _power(columns[user, row])
            for row in range(antennas + users):
                columns[user, row] *= 1 / math.sqrt(norm)
            for other in range(user + 1):
                weight = columns[user, antennas + other].conjugate()
                for row in range(antennas):
                    W[t, row, other] += columns[user, row] * weight * (1 / root)
                for row in range(user + 1):
                    P[t, row, other] += columns[user, antennas + row] * weight

        noise = 1e-300  # scaling W to unit norm is the same as scaling the noise up to its norm
        for row, user in np.ndindex(antennas, users):
            noise += _power(W[t, row, user])
        for user in range(users):
            wanted, disturbance[t, user] = 0j, noise
            for row in range(antennas):
                wanted += H[t, user, row] * W[t, row, user]
            for other in range(users):
                disturbance[t, user] += _power(P[t, user, other]) * (other != user)
            signal[t, user] = min(_power(wanted), 1.0)
    return W, P, signal, disturbance


@compiled
def _rate_and_slope(
    h: np.ndarray, H1: np.ndarray, h2: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(T,) sum rates in nats, and their gradients in Θ, scaled to a mean norm of 1 for a block.

    A change of the sum rate is tr(B·dP) for the Hermitian B below, so its gradient in H is
    −P·B·Wᴴ, up to a factor.
    """
    W, P, signal, disturbance = _precode(_effective(h, H1, h2, blocks))
    (count, users, antennas), size = h.shape, blocks.shape[-1]
    rates, slopes = np.zeros(count), np.zeros_like(blocks)
    loss, B = np.empty(users), np.empty((users, users), P.dtype)
    in_H = np.empty((users, antennas), P.dtype)
    for t in range(count):
        for u in range(users):
            rates[t] += math.log1p(signal[t, u] / disturbance[t, u])
            loss[u] = signal[t, u] / (signal[t, u] + disturbance[t, u]) / disturbance[t, u]
        of_noise = loss.sum() / users
        for u, v in np.ndindex(users, users):
            B[u, v] = (2 * of_noise - (loss[u] + loss[v]) * (u != v)) * P[t, u, v]
        for u in range(users):
            B[u, u] -= of_noise + 2 * math.sqrt(signal[t, u]) / (signal[t, u] + disturbance[t, u])

        in_H[:] = 0
        for u, v in np.ndindex(users, users):
            weight = 0j
            for k in range(users):
                weight -= P[t, u, k] * B[k, v]
            for antenna in range(antennas):
                in_H[u, antenna] += weight * W[t, antenna, v].conjugate()
        for u, group, j in np.ndindex(users, blocks.shape[1], size):
            weight = 0j
            for antenna in range(antennas):
                weight += in_H[u, antenna] * H1[t, group * size + j, antenna].conjugate()
            for i in range(size):
                slopes[t, group, i, j] += h2[t, u, group * size + i] * weight
        slope, norm = slopes[t].ravel(), 1e-300
        for entry in slope:
            norm += _power(entry)
        slope *= math.sqrt(blocks.shape[1] / norm)
    return rates, slopes


@compiled
def _power(amplitude: complex) -> float:
    return amplitude.real**2 + amplitude.imag**2
