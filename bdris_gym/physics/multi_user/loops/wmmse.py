"""Brings the rounds of WMMSE to rest, in far fewer than they would take by themselves."""

import math

import numpy as np

from ....jit.compiled import compiled, inner
from .linear import precode

_CYCLES = 500
_TOLERANCE = 1e-10  # it is done when a cycle raises the sum rate by less than this share
_TIE = 1e-3  # two users' shares count as equal if their roots differ by less than this share
_TIED_SINR = 8  # above it, users hardly disturb each other, and equal shares are no saddle


@compiled
def converge(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
                if reached > rate * (1 + 1e3 * _TOLERANCE):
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
    for _ in range(_CYCLES):
        twice = _round(H, once)[1]
        leap, length = _leap(state, once, twice, reach)
        leap = _round(H, leap)[1]
        (plain, after_plain), (bold, after_bold) = _round(H, twice), _round(H, leap)
        if not max(plain, bold) > rate * (1 + _TOLERANCE):
            break
        if bold > plain:
            rate, state, once, reach = bold, leap, after_bold, max(reach, 4 * length)
        else:
            rate, state, once, reach = plain, twice, after_plain, max(length / 4, 2.0)
    return rate, state


@inner
def _round(H: np.ndarray, state: np.ndarray) -> tuple[float, np.ndarray]:
    """One block's sum rate at the `state` [√q; √w], and the state one round later."""
    users = H.shape[1]
    shares, weights = np.empty((1, users)), np.empty((1, users))
    _unpack(state, shares[0], weights[0])
    rates, _, _, signal, disturbance = precode(H, shares, weights)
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
