"""Panels that raise a `Reward`, for links that are known: a closed form, and the climb from it."""

import math
from dataclasses import replace

import numpy as np

from .ascent import ascend
from .links import Links
from .reward import Reward
from .sum_rate import adjoint, water_filling
from .wiring import Dense, Phases, Sparse, Wiring, by_group

MAX_ROUNDS = 1000
TOLERANCE = 2e-5  # a step that raises the sum rate by less than this share counts as none

_TURNS = 8  # phases that an element tries at once, and common phases that a whole panel tries
_SWEEPS = 20
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def closed_form(reward: Reward[Wiring], links: Links) -> np.ndarray:
    """(T, size) actions for the nearest panel to one that gives each user a mode of the feed."""
    wiring = reward.wiring
    dense = Dense(wiring.groups, wiring.group_size, wiring.reciprocal)
    actions = _nearest(dense, _aim(reward, links))
    return actions if isinstance(wiring, Dense) else _imitate(wiring, dense, actions, links)


def optimise(reward: Reward[Wiring], links: Links, rounds: int = MAX_ROUNDS) -> np.ndarray:
    """(T, size) actions at a local optimum of the sum rate, or after `rounds` steps towards it."""
    wiring = reward.wiring
    if wiring.group_size == 1:
        return optimise_diagonal(reward, links, rounds)
    dense = Dense(wiring.groups, wiring.group_size, wiring.reciprocal, settled=True)
    best = _climb_dense(Reward(dense, reward.precoder), links, rounds)
    if isinstance(wiring, Dense):
        return best
    return _climb(reward, links, _imitate(wiring, dense, best, links), rounds)


def optimise_diagonal(reward: Reward[Wiring], links: Links, rounds: int = MAX_ROUNDS) -> np.ndarray:
    """As `optimise`, with no element connected to another."""
    start = _nearest(Dense(links.h2.shape[2], 1, False), _aim(reward, links))
    start = np.angle(start.view(complex))
    phases = _climb(Reward(Phases(), reward.precoder), links, start, rounds)
    if reward.panel:
        real = Reward(Phases(), reward.precoder, reward.panel)
        # A common turn costs an ideal panel little, but decides how a real one rounds or dims.
        turned = [phases + _GOLDEN_ANGLE * turn for turn in range(_TURNS)]
        phases = _climb(real, links, _best(real, links, [start, *turned]), rounds)
        phases = _climb(real, links, _search(real, links, phases, min(rounds, _SWEEPS)), rounds)
    return reward.wiring.of_phases(phases)


def _search(reward: Reward[Phases], links: Links, phases: np.ndarray, sweeps: int) -> np.ndarray:
    """Each element in turn takes its best phase, until none changes. No gradient sees so far."""
    assert reward.panel
    levels = 2 ** (reward.panel.bits or 16)
    turns = np.arange(1, min(levels, _TURNS)) / min(levels, _TURNS)
    if _TURNS < levels < 2**16:
        turns = np.append(turns, [-1 / levels, 1 / levels])
    phases, active = phases.copy(), np.arange(len(phases))
    H, rate = reward.channel(links, phases)[0], reward(links, phases).sum_rate
    for _ in range(sweeps):
        before = rate[active]
        for element in range(phases.shape[1]):
            tried = phases[active, element, None] + 2 * math.pi * np.append(0, turns)
            made = reward.panel.elements(tried)[0]
            path = links.h2[active, :, element, None].conj() * links.H1[active, None, element]
            trials = H[active, None] + (made[:, 1:] - made[:, :1])[..., None, None] * path[:, None]
            rates = reward.precoder(trials.reshape(-1, *H.shape[1:])).rates
            rates = rates.sum(axis=1).reshape(len(active), -1)
            gains = np.flatnonzero(rates.max(axis=1) > rate[active])
            best, moved = rates[gains].argmax(axis=1), active[gains]
            H[moved], rate[moved] = trials[gains, best], rates[gains, best]
            phases[moved, element] = tried[gains, best + 1]
        active = active[rate[active] > before * (1 + TOLERANCE)]
        if not len(active):
            break
    return phases


def _best(reward: Reward, links: Links, candidates: list[np.ndarray]) -> np.ndarray:
    best = np.argmax([reward(links, actions).sum_rate for actions in candidates], axis=0)
    return np.array(candidates)[best, np.arange(len(best))]


def _aim(reward: Reward, links: Links) -> Links:
    """In the places of h2 and H1, the b_u and a_u of the target Σ_u b_u·a_uᴴ.

    The a_u are the feed's left singular vectors, which repeat if they are too few, and b_u is user
    u's access link at unit norm. For one user's antennas, the b_u are the singular vectors of the
    access link, weighted by the gains of both modes.
    """
    same = (links.H1[0] == links.H1).all()
    modes, gains, _ = np.linalg.svd(links.H1[:1] if same else links.H1, full_matrices=False)
    if reward.precoder is water_filling:
        _, values, towards = np.linalg.svd(links.h2, full_matrices=False)
        count = min(values.shape[1], gains.shape[1])
        towards = towards[:, :count] * (values[:, :count] * gains[:, :count])[:, :, None]
    else:
        towards = links.h2 / np.maximum(np.linalg.norm(links.h2, axis=2, keepdims=True), 1e-100)
    return Links(links.h, modes[:, :, np.arange(towards.shape[1]) % modes.shape[2]], towards)


def _nearest(wiring: Dense, aim: Links) -> np.ndarray:
    towards, modes = (by_group(rows, wiring.groups) for rows in (aim.h2, adjoint(aim.H1)))
    return wiring.settle(wiring.actions(towards.swapaxes(2, 3) @ modes))


def _imitate(wiring: Sparse, dense: Dense, actions: np.ndarray, links: Links) -> np.ndarray:
    """Actions that do to the links what the symmetric `dense` panels do, as nearly as they can."""
    rows = min(links.h2.conj(), links.H1.swapaxes(1, 2), key=lambda each: each.shape[1])
    rows = rows / np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-100)
    return wiring.sending(rows, dense.reflect(actions, rows)[0])


def _climb_dense(reward: Reward[Dense], links: Links, rounds: int) -> np.ndarray:
    """A block meets only U + N_T directions, so a larger one is climbed in their span alone."""
    wiring, aim = reward.wiring, _aim(reward, links)
    span = sum(links.h.shape[1:])
    if wiring.group_size <= span:
        return _climb(reward, links, _nearest(wiring, aim), rounds)
    directions = np.concatenate([links.h2.conj(), links.H1.swapaxes(1, 2)], axis=1)
    Q = np.linalg.qr(by_group(directions, wiring.groups).swapaxes(2, 3), "complete").Q

    def within(links: Links) -> Links:
        h2, H1 = (
            (by_group(rows, wiring.groups) @ Q[..., :span]).swapaxes(1, 2)
            for rows in (links.h2, adjoint(links.H1))
        )
        return Links(links.h, adjoint(H1.reshape(*H1.shape[:2], -1)), h2.reshape(*h2.shape[:2], -1))

    small = replace(wiring, group_size=span)
    start = _nearest(small, within(aim))
    found = _climb(replace(reward, wiring=small), within(links), start, rounds)
    turned = Q.conj()
    turned[..., :span] = turned[..., :span] @ small.blocks(found)
    return wiring.actions(turned @ adjoint(Q))


def _climb(reward: Reward, links: Links, start: np.ndarray, rounds: int) -> np.ndarray:
    def objective(blocks: np.ndarray | slice, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outcome = reward(Links(*(link[blocks] for link in links[:3])), actions)
        return outcome.sum_rate, outcome.gradient()

    return ascend(objective, reward.wiring.settle, start, rounds, TOLERANCE)
