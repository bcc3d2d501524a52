"""What the BS makes of the effective channel H: the users' rates, and the gradient of their sum.

H is (T, U, N_T), scaled so that the BS's total power and each receiver's noise are 1. Here and in
the steps before it, the gradient in a complex z is ∂/∂Re z + j·∂/∂Im z.

Both linear precoders have one form. With the users' shares q, which sum to 1, and weights w:

    H̃ = diag(√q)·H        P = (I + H̃H̃ᴴ)⁻¹        W = H̃ᴴP·diag(√w), scaled to unit norm

Since H̃H̃ᴴP = I − P, user u then has the SINR signal/disturbance, with

    signal = w_u·(1 − P_uu)²        disturbance = Σ_{v≠u} w_v·|P_uv|² + q_u·Σ_v w_v·(P − P²)_vv

Regularised zero forcing has equal shares and equal weights. WMMSE starts there, and repeats

    w_u ← 1 + SINR_u        q_u ← q_u·SINR_u/(signal + disturbance), scaled to a sum of 1

That share goes with the user's weight times the squared gain of its MMSE receiver.

If the users sent to the BS with the powers q, MMSE receivers would give user u the rate −log P_uu.
Some precoder gives the same rates the other way (uplink-downlink duality). So the optima of WMMSE
are those of Σ −log P_uu in q, which takes no iteration to work out.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..panel.unitary import adjoint
from .loops.linear import precode, sum_rate_gradient, uplink_rate
from .loops.wmmse import converge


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
    return _linear(H, *converge(H))


def held(precoder: Callable[[np.ndarray], Served], H: np.ndarray) -> Callable[[np.ndarray], Served]:
    """The precoder, for channels near H. WMMSE keeps its shares and weights, which is far quicker.

    They are at an optimum, so that changes the sum rate only in the second order.
    """
    if precoder is not wmmse:
        return precoder
    shares, weights = converge(np.ascontiguousarray(H, complex))
    return lambda near: _linear(np.ascontiguousarray(near, complex), shares, weights)


def uplink(H: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(T,) Σ −log2 P_uu, and its gradients in H and in the (T, U) `roots`.

    The shares q are the squares of the roots, over their sum.
    """
    return uplink_rate(H, roots)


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


def under(
    H: np.ndarray, W: np.ndarray, is_one_user: bool = False
) -> tuple[Served, Callable[[], np.ndarray]]:
    """What a given (T, N_T, U) precoder of unit norm earns, and the gradient of that in it.

    Column u carries user u's stream. One user with U antennas decodes all its streams together.
    """
    heard = H @ W
    if is_one_user:
        left, values, right = np.linalg.svd(heard)
        rates = np.log1p(values**2).sum(axis=1, keepdims=True) / math.log(2)
    else:
        powers, own = abs(heard) ** 2, np.eye(H.shape[1])
        signal, disturbance = (powers * own).sum(axis=2), 1 + (powers * (1 - own)).sum(axis=2)
        rates = np.log1p(signal / disturbance) / math.log(2)

    def in_heard() -> np.ndarray:
        if is_one_user:
            return 2 / math.log(2) * left * (values / (1 + values**2))[:, None] @ right
        worth = np.where(own, 1, -(signal / disturbance)[..., None])
        return 2 / math.log(2) * heard * worth / (signal + disturbance)[..., None]

    return Served(
        rates, lambda: in_heard() @ adjoint(W), lambda: W
    ), lambda: adjoint(H) @ in_heard()


@functools.lru_cache(maxsize=8)
def _equal(blocks: int, users: int) -> tuple[np.ndarray, np.ndarray]:
    return np.full((blocks, users), 1 / users), np.ones((blocks, users))


def _linear(H: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> Served:
    rates, beams, P, signal, disturbance = precode(H, shares, weights)

    def gradient() -> np.ndarray:
        return sum_rate_gradient(shares, weights, beams, P, signal, disturbance)

    def precoder() -> np.ndarray:
        W = beams * np.sqrt(weights)[:, None]
        return W / np.maximum(np.linalg.norm(W, axis=(1, 2), keepdims=True), 1e-300)

    return Served(rates, gradient, precoder)
