"""Panels that raise a `Reward`, for links that are known: a closed form, and the climb from it."""

import math
from dataclasses import replace

import numpy as np

from .ascent import ascend
from .links import Links
from .reward import Reward
from .sum_rate import adjoint, water_filling, wmmse
from .wiring import Dense, Phases, Sparse, Wiring, by_group

MAX_ROUNDS = 1000
TOLERANCE = 1e-4  # a step that raises the sum rate by less than this share counts as none

_SPARSE_TOLERANCE = 1e-5  # susceptances are climbed along narrow ridges, in small steps
_TRIES = 8  # of an element's phase, of a whole panel's common phase, and at most of starts
_SWEEPS = 20
_RESCUE_TURNS = (0.03, -0.1, 0.3, -1, 2)  # in radians
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def closed_form(reward: Reward[Wiring], links: Links) -> np.ndarray:
    """(T, size) actions for the nearest panel to one that gives each user a mode of the feed."""
    wiring, full = reward.wiring, _fully_wired(reward)
    actions = _nearest(full.wiring, _aims(reward, links)[0])
    return actions if isinstance(wiring, Dense) else _imitate(wiring, full, actions, links)


def optimise(reward: Reward[Wiring], links: Links, rounds: int = MAX_ROUNDS) -> np.ndarray:
    """(T, size) actions at a local optimum of the sum rate. Each climb stops after `rounds`."""
    wiring, full = reward.wiring, _fully_wired(reward)
    if wiring.group_size == 1:
        return optimise_diagonal(reward, links, rounds)
    best = _climb_dense(full, links, rounds)
    if isinstance(wiring, Dense):
        return best
    imitation = _imitate(wiring, full, best, links)
    if _is_exact(wiring, links):
        return imitation
    starts = [imitation, optimise_diagonal(reward, links, rounds)]
    return _climb(reward, links, starts, rounds, _SPARSE_TOLERANCE)


def optimise_diagonal(reward: Reward, links: Links, rounds: int = MAX_ROUNDS) -> np.ndarray:
    """As `optimise`, with no element connected to another."""
    single = Dense(links.h2.shape[2], 1, False)
    starts = [np.angle(_nearest(single, aim).view(complex)) for aim in _aims(reward, links)]
    phases = _climb(Reward(Phases(), reward.precoder), links, starts, rounds)
    if reward.panel:
        real = Reward(Phases(), reward.precoder, reward.panel)
        # A common turn costs an ideal panel little, but decides how a real one rounds or dims.
        turned = [phases + _GOLDEN_ANGLE * turn for turn in range(_TRIES)]
        phases = _climb(real, links, [_best(real, links, [starts[0], *turned])], rounds)
        phases = _climb(real, links, [_search(real, links, phases, min(rounds, _SWEEPS))], rounds)
    return reward.wiring.of_phases(phases)


def _fully_wired(reward: Reward[Wiring]) -> Reward[Dense]:
    wiring = reward.wiring
    dense = Dense(wiring.groups, wiring.group_size, wiring.reciprocal, settled=True)
    return Reward(dense, reward.precoder)


def _aims(reward: Reward, links: Links) -> list[Links]:
    """Targets Σ_u b_u·a_uᴴ, with the b_u in the place of h2 and the a_u in that of H1.

    The a_u are the feed's left singular vectors, which repeat if they are too few, and b_u is user
    u's access link at unit norm. WMMSE may drop a user for good, so under it further targets give
    the strongest mode to each user in turn. For one user's antennas, the b_u are the access link's
    singular vectors, times the gains of both modes.
    """
    modes, gains, _ = np.linalg.svd(_feeds(links), full_matrices=False)
    if reward.precoder is water_filling:
        _, values, towards = np.linalg.svd(links.h2, full_matrices=False)
        count = min(values.shape[1], gains.shape[1])
        towards = towards[:, :count] * (values[:, :count] * gains[:, :count])[:, :, None]
    else:
        towards = _unit(links.h2)
    order = np.arange(towards.shape[1]) % modes.shape[2]
    shifts = range(min(len(order), _TRIES) if reward.precoder is wmmse else 1)
    return [Links(links.h, modes[:, :, np.roll(order, shift)], towards) for shift in shifts]


def _nearest(wiring: Dense, aim: Links) -> np.ndarray:
    towards, modes = (by_group(rows, wiring.groups) for rows in (aim.h2, adjoint(aim.H1)))
    return wiring.settle(wiring.actions(towards.swapaxes(2, 3) @ modes))


def _imitate(wiring: Sparse, full: Reward[Dense], actions: np.ndarray, links: Links) -> np.ndarray:
    """Actions that do to the links what the symmetric panels of `full` do, as nearly as they can.

    Θ gives the same H if it acts alike on all access links, or on all columns of the feed.
    """
    rows = _unit(min(links.h2.conj(), links.H1.swapaxes(1, 2), key=lambda each: each.shape[1]))
    wanted = full.reflect(actions, rows)[0]
    if not _is_exact(wiring, links):  # a climb stalls among large susceptances, so they are damped
        return wiring.sending(rows, wanted, ridge=0.04 / rows.shape[2])
    found = wiring.sending(rows, wanted)
    # Now and then the exact susceptances are too large for an action to hold. Turning the whole
    # panel's phase changes them all, and costs only through the direct link.
    sparse, goal = Reward(wiring, full.precoder), full(links, actions).sum_rate * (1 - TOLERANCE)
    for turn in _RESCUE_TURNS:
        short, turned = sparse(links, found).sum_rate < goal, found.copy()
        if not short.any():
            break
        turned[short] = wiring.sending(rows[short], np.exp(1j * turn) * wanted[short])
        found = _best(sparse, links, [found, turned])
    return found


def _is_exact(wiring: Sparse, links: Links) -> bool:
    """Whether it can give every H that a reciprocal full wiring can."""
    return wiring.degree >= min(2 * min(links.h.shape[1:]), wiring.group_size) - 1


def _climb_dense(reward: Reward[Dense], links: Links, rounds: int) -> np.ndarray:
    """A block meets only U + N_T directions, so a larger one is climbed in their span alone."""
    wiring, aims, span = reward.wiring, _aims(reward, links), sum(links.h.shape[1:])
    if wiring.group_size <= span:
        return _climb(reward, links, [_nearest(wiring, aim) for aim in aims], rounds)
    directions = np.concatenate([links.h2.conj(), links.H1.swapaxes(1, 2)], axis=1)
    Q = np.linalg.qr(by_group(directions, wiring.groups).swapaxes(2, 3), "complete").Q

    def within(links: Links) -> Links:
        h2, H1 = (
            (by_group(rows, wiring.groups) @ Q[..., :span]).swapaxes(1, 2)
            for rows in (links.h2, adjoint(links.H1))
        )
        return Links(links.h, adjoint(H1.reshape(*H1.shape[:2], -1)), h2.reshape(*h2.shape[:2], -1))

    small = replace(wiring, group_size=span)
    starts = [_nearest(small, within(aim)) for aim in aims]
    found = _climb(replace(reward, wiring=small), within(links), starts, rounds)
    turned = Q.conj()  # Θ = conj(Q)·diag(found, I)·Qᴴ, which keeps a symmetric block so
    turned[..., :span] = turned[..., :span] @ small.blocks(found)
    return wiring.actions(turned @ adjoint(Q))


def _climb(
    reward: Reward,
    links: Links,
    starts: list[np.ndarray],
    rounds: int,
    tolerance: float = TOLERANCE,
) -> np.ndarray:
    """The best of the climbs from each of the (T, size) starts."""
    arrays = [np.ascontiguousarray(link, complex) for link in (links.h, _feeds(links), links.h2)]

    def objective(blocks: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chosen = (link[blocks] if len(link) > 1 else link for link in arrays)
        outcome = reward(Links(*chosen), actions)
        return outcome.sum_rate, outcome.gradient()

    ends = [ascend(objective, reward.wiring.settle, start, rounds, tolerance) for start in starts]
    return _best(reward, links, ends) if len(ends) > 1 else ends[0]


def _search(reward: Reward[Phases], links: Links, phases: np.ndarray, sweeps: int) -> np.ndarray:
    """Each element in turn takes its best phase, until none changes. No gradient sees so far."""
    assert reward.panel
    levels = 2**reward.panel.bits if reward.panel.bits else math.inf
    turns = np.arange(0, 1, 1 / min(levels, _TRIES))
    if _TRIES < levels < math.inf:
        turns = np.append(turns, [-1 / levels, 1 / levels])
    phases, active = phases.copy(), np.arange(len(phases))
    H, rate = reward.channel(links, phases)[0], reward(links, phases).sum_rate
    for _ in range(sweeps):
        before = rate[active]
        for element in range(phases.shape[1]):
            tried = phases[active, element, None] + 2 * math.pi * turns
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


def _feeds(links: Links) -> np.ndarray:
    """H1, as (1, M, N_T) if all blocks have the same."""
    return links.H1[:1] if (links.H1[0] == links.H1).all() else links.H1


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-100)
