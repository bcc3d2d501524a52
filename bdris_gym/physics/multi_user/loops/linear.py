"""A linear precoder's rates and their gradient, whose equations are in ../precoders.py."""

import math

import numpy as np

from ....jit.compiled import compiled, inner


@compiled
def precode(H: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rates, the beams H̃ᴴP, P, and each user's signal and disturbance.

    With [H̃ᴴ; I] = [Q1; Q2]·R, the beams are Q1·Q2ᴴ and P is Q2·Q2ᴴ. Unlike an inverse, these stay
    bounded at any power, and with more users than antennas.
    """
    blocks, users, antennas = H.shape
    # np.zeros would take a third of a second longer to compile.
    beams = np.empty((blocks, antennas, users), np.complex128)
    P = np.empty((blocks, users, users), np.complex128)
    signal, disturbance = np.empty((blocks, users)), np.empty((blocks, users))
    rates = np.empty((blocks, users))
    Q = np.empty((users, antennas + users), np.complex128)  # transposed
    for t in range(blocks):
        for v in range(users):
            for row in range(antennas):
                beams[t, row, v] = 0
            for row in range(users):
                P[t, row, v] = 0
        for u in range(users):
            for row in range(antennas):
                Q[u, row] = math.sqrt(shares[t, u]) * H[t, u, row].conjugate()
            for v in range(users):
                Q[u, antennas + v] = u == v
            _orthonormalise(Q, u)
            for v in range(u + 1):
                factor = Q[u, antennas + v].conjugate()
                for row in range(antennas):
                    beams[t, row, v] += Q[u, row] * factor
                for row in range(u + 1):
                    P[t, row, v] += Q[u, antennas + row] * factor

        noise = 0.0  # scaling W to unit norm is the same as scaling the noise up to its norm
        for v in range(users):
            for row in range(antennas):
                noise += weights[t, v] * _power(beams[t, row, v])
        for u in range(users):
            wanted = 0j  # 1 − P_uu, without its cancellation at a low SNR
            for row in range(antennas):
                wanted += H[t, u, row] * beams[t, row, u]
            signal[t, u] = weights[t, u] * min(shares[t, u] * _power(wanted), 1.0)
            disturbance[t, u] = shares[t, u] * noise + 1e-290
            for v in range(users):
                disturbance[t, u] += weights[t, v] * _power(P[t, u, v]) * (v != u)
            rates[t, u] = math.log1p(signal[t, u] / disturbance[t, u]) / math.log(2)
    return rates, beams, P, signal, disturbance


@compiled
def sum_rate_gradient(
    shares: np.ndarray,
    weights: np.ndarray,
    beams: np.ndarray,
    P: np.ndarray,
    signal: np.ndarray,
    disturbance: np.ndarray,
) -> np.ndarray:
    """The gradient in H with q and w held fixed, which at WMMSE's optimum is the whole of it.

    The sum rate changes by Re Σ conj(B_uv)·dP_uv nats, and dP = −P·d(H̃H̃ᴴ)·P. So its gradient in H̃
    is −P·(B + Bᴴ)·P·H̃.
    """
    blocks, antennas, users = beams.shape
    gradient = np.zeros((blocks, users, antennas), np.complex128)
    loss, B = np.empty(users), np.empty((users, users), np.complex128)
    for t in range(blocks):
        noise_loss = 0.0
        for u in range(users):  # the nats lost for each unit of the user's disturbance
            loss[u] = signal[t, u] / (signal[t, u] + disturbance[t, u]) / disturbance[t, u]
            noise_loss += shares[t, u] * loss[u]
        for u in range(users):
            for v in range(users):  # through the noise, and through the interference
                B[u, v] = 2 * weights[t, v] * (noise_loss - loss[u] * (u != v)) * P[t, u, v]
            of_signal = 2 * math.sqrt(weights[t, u] * signal[t, u])
            B[u, u] -= weights[t, u] * noise_loss + of_signal / (signal[t, u] + disturbance[t, u])
        for u in range(users):
            for v in range(users):
                entry = 0j
                for k in range(users):
                    entry -= P[t, u, k] * (B[k, v] + B[v, k].conjugate())
                entry *= math.sqrt(shares[t, u]) / math.log(2)
                for row in range(antennas):
                    gradient[t, u, row] += entry * beams[t, row, v].conjugate()
    return gradient


def uplink_rate(H: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(T,) Σ −log2 P_uu, and its gradients in H and in the (T, U) `roots`."""
    rate, in_H, in_roots = np.empty(len(H)), np.empty(H.shape, complex), np.empty(roots.shape)
    _uplink(np.ascontiguousarray(H, complex), np.ascontiguousarray(roots), rate, in_H, in_roots)
    return rate, in_H, in_roots


@compiled
def _uplink(
    H: np.ndarray, roots: np.ndarray, rate: np.ndarray, in_H: np.ndarray, in_roots: np.ndarray
) -> None:
    """Fills the last three. The gradient in H̃ is 2·P·diag(1/P_uu)·P·H̃, in nats."""
    blocks, users, antennas = H.shape
    shares, weights, norms = np.empty(roots.shape), np.empty(roots.shape), np.empty(blocks)
    for t in range(blocks):
        total = 1e-300
        for u in range(users):
            total += roots[t, u] ** 2
        norms[t] = math.sqrt(total)
        for u in range(users):
            shares[t, u], weights[t, u] = roots[t, u] ** 2 / total + 1e-40, 1.0
    _, beams, P, signal, _ = precode(H, shares, weights)
    for t in range(blocks):
        rate[t] = outwards = 0.0
        for u in range(users):
            missed = P[t, u, u].real + 1e-290
            rate[t] += math.log1p(math.sqrt(signal[t, u]) / missed) / math.log(2)
            weights[t, u] = 2 / math.log(2) / missed
        for u in range(users):
            along, root = 0.0, math.copysign(math.sqrt(shares[t, u]), roots[t, u])
            for row in range(antennas):
                entry = 0j
                for v in range(users):
                    entry += P[t, u, v] * weights[t, v] * beams[t, row, v].conjugate()
                in_H[t, u, row] = abs(root) * entry
                along += (entry * H[t, u, row].conjugate()).real
            in_roots[t, u] = along if root > 0 else -along
            outwards += root * in_roots[t, u]
        for u in range(users):  # a common factor of the roots changes nothing
            in_roots[t, u] = (in_roots[t, u] - outwards * roots[t, u] / norms[t]) / norms[t]


@inner
def _orthonormalise(Q: np.ndarray, last: int) -> None:
    """Gram-Schmidt of one row against those before it: twice, to undo its own rounding."""
    for _ in range(2):
        for earlier in range(last):
            shared = 0j
            for at in range(Q.shape[1]):
                shared += Q[earlier, at].conjugate() * Q[last, at]
            for at in range(Q.shape[1]):
                Q[last, at] -= shared * Q[earlier, at]
    norm = 1e-300
    for at in range(Q.shape[1]):
        norm += _power(Q[last, at])
    scale = 1 / math.sqrt(norm)
    for at in range(Q.shape[1]):
        Q[last, at] *= scale


@inner
def _power(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag
