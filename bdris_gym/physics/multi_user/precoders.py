"""What the BS makes of the effective channel H: the users' rates, and the gradient of their sum.

H is (T, U, N_T), scaled so that the BS's total power and each receiver's noise are 1. Here and in
the steps before it, the gradient in a complex z is ∂/∂Re z + j·∂/∂Im z.

Both linear precoders have one form. With the users' shares q, which sum to 1, and weights w:

    H̃ = diag(√q)·H        P = (I + H̃H̃ᴴ)⁻¹        W = H̃ᴴP·diag(√w), scaled to unit norm

Since H̃H̃ᴴP = I − P, user u then has the SINR signal/disturbance, with

    signal = w_u·(1 − P_uu)²        disturbance = Σ_{v≠u} w_v·|P_uv|² + q_u·Σ_v w_v·(P − P²)_vv

Regularised zero forcing has equal shares and equal weights. WMMSE tunes them.

If the users sent to the BS with the powers q, MMSE receivers would give user u the rate −log P_uu.
Some precoder gives the same rates the other way (uplink-downlink duality). So the optima of WMMSE
are those of Σ −log P_uu in q, which takes no iteration to work out.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...jit.compiled import compiled, inner
from ..panel.unitary import adjoint

_WMMSE_CYCLES = 500
_WMMSE_TOLERANCE = 1e-10  # it is done when a cycle raises the sum rate by less than this share
_TIE = 1e-3  # two users' shares count as equal if their roots differ by less than this share
_TIED_SINR = 8  # above it, users hardly disturb each other, and equal shares are no saddle


class Served(NamedTuple):
    rates: np.ndarray  # (T, users) bit/s/Hz
    gradient: Callable[[], np.ndarray]  # (T, U, N_T), of their sum in H
    precoder: Callable[[], np.ndarray]  # (T, N_T, streams), of unit norm


def user_rates(H: np.ndarray) -> np.ndarray:
    """(T, U) log2(1 + SINR) under regularised zero forcing."""
    return rzf(H).rates


def rzf(H: np.ndarray) -> Served:
    """Regularised zero forcing: W = Hᴴ(HHᴴ + U·I)⁻¹, scaled to unit norm."""
    return _linear(np.ascontiguousarray(H, complex), *_equal(*H.shape[:2]))


def wmmse(H: np.ndarray) -> Served:
    """Weighted MMSE, iterated from `rzf` to a local optimum of the sum rate. It is never worse."""
    H = np.ascontiguousarray(H, complex)
    return _linear(H, *_converge(H))


def held(precoder: Callable[[np.ndarray], Served], H: np.ndarray) -> Callable[[np.ndarray], Served]:
    """The precoder, for channels near H. WMMSE keeps its shares and weights, which is far quicker.

    They are at an optimum, so that changes the sum rate only in the second order.
    """
    if precoder is not wmmse:
        return precoder
    shares, weights = _converge(np.ascontiguousarray(H, complex))
    return lambda near: _linear(np.ascontiguousarray(near, complex), shares, weights)


def uplink(H: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(T,) Σ −log2 P_uu, and its gradients in H and in the (T, U) `roots`.

    The shares q are the squares of the roots, over their sum.
    """
    rate, in_H, in_roots = np.empty(len(H)), np.empty(H.shape, complex), np.empty(roots.shape)
    _uplink(np.ascontiguousarray(H, complex), np.ascontiguousarray(roots), rate, in_H, in_roots)
    return rate, in_H, in_roots


def water_filling(H: np.ndarray) -> Served:
    """The capacity of one user whose antennas are the rows of H."""
    left, values, right = np.linalg.svd(H, full_matrices=False)
    # Each mode's floor 1/σ², above that of the best mode, so that no SNR is too low to resolve.
    floors = 1 / np.maximum(values**2, 1e-290)
    floors -= floors[:, :1]
    levels = (1 + floors.cumsum(axis=1)) / np.arange(1, floors.shape[1] + 1)
    powers = np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)
    snr = powers * values**2
    in_values = 2 / math.log(2) * powers * values / (1 + snr)
    return Served(
        np.log1p(snr).sum(axis=1, keepdims=True) / math.log(2),
        lambda: left * in_values[:, None] @ right,
        lambda: adjoint(right) * np.sqrt(powers)[:, None],
    )


@functools.lru_cache(maxsize=8)
def _equal(blocks: int, users: int) -> tuple[np.ndarray, np.ndarray]:
    return np.full((blocks, users), 1 / users), np.ones((blocks, users))


def _linear(H: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> Served:
    rates, beams, P, signal, disturbance = _precode(H, shares, weights)

    def gradient() -> np.ndarray:
        return _gradient(shares, weights, beams, P, signal, disturbance)

    def precoder() -> np.ndarray:
        W = beams * np.sqrt(weights)[:, None]
        return W / np.maximum(np.linalg.norm(W, axis=(1, 2), keepdims=True), 1e-300)

    return Served(rates, gradient, precoder)


@compiled
def _converge(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares and weights at which WMMSE settles.

    Its rounds treat users alike who are alike, and so can rest on a saddle: of two users with one
    channel, it is best to serve only one. So a tie is broken, and stays broken if that gains.
    """
    blocks, users, _ = H.shape
    shares, weights = np.empty((blocks, users)), np.empty((blocks, users))
    for t in range(blocks):
        channel = H[t : t + 1]
        rate, state = _iterate(channel, np.ones((2, users)))
        for u in range(users - 1, 0, -1):
            if _is_tied(state, u):
                uneven = state.copy()
                uneven[0, u] /= 2
                reached, uneven = _iterate(channel, uneven)
                if reached > rate * (1 + 1e3 * _WMMSE_TOLERANCE):
                    rate, state = reached, uneven
        _unpack(state, shares[t], weights[t])
    return shares, weights


@inner
def _is_tied(state: np.ndarray, user: int) -> bool:
    """Whether the user is served at a low SINR, and has the share of an earlier one."""
    root, tied = abs(state[0, user]), False
    for earlier in range(user):
        tied |= abs(abs(state[0, earlier]) - root) < _TIE * root
    return tied and root > _TIE and state[1, user] ** 2 < 1 + _TIED_SINR


@inner
def _iterate(H: np.ndarray, state: np.ndarray) -> tuple[float, np.ndarray]:
    """One block's sum rate and state, when WMMSE has come to rest from `state`.

    The rounds alone creep at a high SNR, by the thousand. So each cycle takes two, and leaps on
    along their curve (Varadhan and Roland's SQUAREM). A leap that gains nothing is taken back.
    """
    (rate, once), reach = _round(H, state), 1.0
    for _ in range(_WMMSE_CYCLES):
        twice = _round(H, once)[1]
        leap, length = _leap(state, once, twice, reach)
        leap = _round(H, leap)[1]
        (plain, after_plain), (bold, after_bold) = _round(H, twice), _round(H, leap)
        if not max(plain, bold) > rate * (1 + _WMMSE_TOLERANCE):
            break
        if bold > plain:
            rate, state, once, reach = bold, leap, after_bold, max(reach, 4 * length)
        else:
            rate, state, once, reach = plain, twice, after_plain, max(length / 4, 2.0)
    return rate, state


@inner
def _round(H: np.ndarray, state: np.ndarray) -> tuple[float, np.ndarray]:
    """One block's sum rate at the `state` [√q; √w], and the state one round later.

    A user's new weight is 1 + SINR. Its new share goes with that weight times the squared gain of
    its MMSE receiver.
    """
    users = H.shape[1]
    shares, weights = np.empty((1, users)), np.empty((1, users))
    _unpack(state, shares[0], weights[0])
    rates, _, _, signal, disturbance = _precode(H, shares, weights)
    rate, total, following = 0.0, 1e-300, np.empty((2, users))
    for u in range(users):
        sinr = signal[0, u] / disturbance[0, u]
        rate += rates[0, u]
        following[0, u] = shares[0, u] * sinr / (signal[0, u] + disturbance[0, u])
        following[1, u] = math.sqrt(1 + sinr)
        total += following[0, u]
    for u in range(users):
        following[0, u] = math.sqrt(following[0, u] / total)
    return rate, following


@inner
def _unpack(state: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> None:
    total = 0.0
    for u in range(len(shares)):
        shares[u], weights[u] = state[0, u] ** 2 + 1e-40, state[1, u] ** 2
        total += shares[u]
    for u in range(len(shares)):
        shares[u] /= total


@inner
def _leap(
    start: np.ndarray, once: np.ndarray, twice: np.ndarray, reach: float
) -> tuple[np.ndarray, float]:
    """The point on the parabola through three states where it would come to rest, and how far."""
    speed, bend, leap = 0.0, 1e-300, np.empty(start.shape)
    for at in np.ndindex(start.shape):
        speed += (once[at] - start[at]) ** 2
        bend += (twice[at] - 2 * once[at] + start[at]) ** 2
    length = min(max(math.sqrt(speed / bend), 1.0), reach)
    for at in np.ndindex(start.shape):
        leap[at] = start[at] + 2 * length * (once[at] - start[at])
        leap[at] += length**2 * (twice[at] - 2 * once[at] + start[at])
    return leap, length


@compiled
def _precode(H: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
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
def _gradient(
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
    _, beams, P, signal, _ = _precode(H, shares, weights)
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
