"""Local searches of a `Reward` from many starts, in the blocks where more than one can pay.

The sum rate has many local optima, which differ above all in whom they serve. So the restarts come
in rounds, each around the best set of users so far, until a round gains next to nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..links.channels import Links
from .local_search import TOLERANCE, Best, fit_to_elements, local_search, silence
from .precoders import rzf, water_filling, wmmse
from .reward import Reward
from .starts import NOISE, Paths, Starts, first_round, later_round, one_mode_each

_LOW_RATE = 10  # bit/s/Hz. Below it, no user is at a high SNR.
_FINEST = 1e-7
_LEAST_GAIN = 0.003  # the share of the sum rate that a round must add, for another to follow


class Effort(NamedTuple):
    """The most that a search may spend."""

    rounds: int = 1000  # steps of each local search
    restart_rounds: int = 6  # rounds of restarts, after the first local search


FULL_EFFORT = Effort()


class Space(NamedTuple):
    """What is searched: a reward, and the way from (T, G, n, n) targets to its actions."""

    reward: Reward
    groups: int
    nearest: Callable[[np.ndarray, Links], np.ndarray]
    tolerance: float | np.ndarray = TOLERANCE  # for all blocks, or for each
    # Its actions only roughly follow a target matrix, and its optima are many. So each block gets
    # restarts, and the starts are shaken.
    rough: bool = False


def search(space: Space, links: Links, paths: Paths, effort: Effort) -> Best:
    """The best actions that a local search from the closed form and rounds of restarts find.

    A block that needs restarts gets one round after another, and stops after the first round that
    raises its sum rate by 0.3% or less.
    """
    # Nothing that is drawn depends on the blocks, so each gets the same starts in any batch.
    rng, closed = np.random.default_rng(0), one_mode_each(paths, NOISE)
    optima = _local_searches(space, links, paths, closed, effort.rounds, rng)[0]
    best = Best(space.reward, links, optima[0])
    restarted = active = np.flatnonzero(_needs_restarts(space, links, paths, best.sum_rate))
    if not effort.restart_rounds or not len(restarted):
        return best

    for index in range(effort.restart_rounds):
        own_links, own_paths = links.of_blocks(active), paths.of_blocks(active)
        before = best.sum_rate[active]
        if index == 0:
            starts = first_round(own_paths, rng)
        else:
            starts = later_round(own_paths, _served(best.rates[active], own_paths), rng)
        # At a low SNR a local search soon shows where it leads, and only the best is finished.
        hasty = space._replace(tolerance=space.tolerance * np.where(before < _LOW_RATE, 10, 1))
        optima, reached = _local_searches(hasty, own_links, own_paths, starts, effort.rounds, rng)
        _keep_best(best, space.reward, optima, reached, active)
        active = active[best.sum_rate[active] > before * (1 + _LEAST_GAIN)]
        if not len(active):
            break

    # The best optimum is finished. At a high SNR it may lie on a ridge that rises in tiny steps.
    finer = np.where(best.sum_rate[restarted] < _LOW_RATE, space.tolerance / 10, _FINEST)
    own_links, start = links.of_blocks(restarted), best.actions[restarted]
    return best.offer(
        local_search(space.reward, own_links, start, effort.rounds, finer)[0], restarted
    )


def _served(rates: np.ndarray, paths: Paths) -> np.ndarray:
    """(T, U) flags of the users who get at least a tenth of the best user's rate."""
    return np.broadcast_to(rates >= 0.1 * rates.max(axis=1, keepdims=True), paths.ranks.shape)


def _keep_best(
    best: Best, reward: Reward, optima: np.ndarray, reached: np.ndarray, blocks: np.ndarray
) -> None:
    """Offers `best` the highest of the (S, T, size) local optima of each of those blocks."""
    best.offer(optima[reached.argmax(axis=0), np.arange(len(blocks))], blocks)
    if reward.precoder is not wmmse:
        return
    # From its own start, WMMSE may not find the users' shares at that optimum. Another may do.
    missed = best.sum_rate[blocks] < reached.max(axis=0) * (1 - _LEAST_GAIN)
    if missed.any():
        for actions in optima[:, missed]:
            best.offer(actions, blocks[missed])


def _local_searches(
    space: Space, links: Links, paths: Paths, starts: Starts, rounds: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The (S, T, size) local optima from all starts, and the (S, T) sum rates there."""
    reward, (count, blocks, users) = replace(space.reward, panel=None), starts.served.shape
    start, block = np.indices((count, blocks)).reshape(2, -1)
    each, served = links.of_blocks(block), starts.served.reshape(-1, users)
    actions = space.nearest(paths.targets(starts, space.groups, rng), each)
    if space.rough and count > 1:
        shake = starts.noise[:, None, None] * rng.standard_normal((count, 1, actions.shape[1]))
        actions = (actions.reshape(count, blocks, -1) + shake).reshape(actions.shape)
    if reward.precoder is rzf and len(some := np.flatnonzero(~served.all(axis=1))):
        # Against each mode's own gain, all leaks are as easy to close. Where they cannot all be
        # closed, their power counts. So the starts take the two measures in turn.
        gains, floors = paths.mode_gains[block[some]], np.where(start[some, None] % 2, 1, 1e-4)
        scales = np.sqrt(gains**2 + floors * gains[:, :1] ** 2 + 1e-200)
        gauges = paths.beams[block[some]] / scales[..., None]
        quiet = silence(reward, each.of_blocks(some), actions[some], served[some], gauges, rounds)
        actions[some] = quiet
    tolerance = np.broadcast_to(space.tolerance, blocks)[block]
    optima, reached = local_search(reward, each, actions, rounds, tolerance, served + 0.2)
    if space.reward.panel:  # coarse phases have optima far from an ideal panel's
        optima = np.where(starts.noise[start, None] > 0.3, actions, optima)
        optima, reached = fit_to_elements(space.reward, each, optima, rounds)
    return optima.reshape(count, blocks, -1), reached.reshape(count, blocks)


def _needs_restarts(space: Space, links: Links, paths: Paths, reached: np.ndarray) -> np.ndarray:
    """(T,) false where restarts gain 1% at most, as measurements show.

    There the panel has parts to spare, and carries every stream at a high SNR on modes of like
    strength, with no help from the direct links. And one user fewer would earn little more, even
    with no interference.
    """
    streams, elements = paths.towards.shape[1], paths.towards.shape[2] // space.reward.faces
    size = elements // space.groups
    if space.rough or space.reward.panel or streams > paths.beams.shape[1]:
        return np.ones(len(reached), bool)
    gains = np.linalg.svd(links.h2, compute_uv=False)[:, :streams] * paths.mode_gains[:, :streams]
    plain = (reached > 3 * streams) & (np.linalg.norm(links.h, axis=(1, 2)) < 0.1 * gains[:, 0])
    plain &= gains[:, -1] > 0.05 * gains[:, 0]
    if streams > 1 and space.reward.precoder is not water_filling:
        plain &= elements * size >= 2 * streams**2
        kept = min(2 * size / (size + streams - 1), 1)  # about the power that small groups pass
        fewer = gains[:, :-1, None] * np.sqrt(kept) * np.eye(streams - 1)
        plain &= reached > 0.9 * water_filling(fewer).rates[:, 0]
    return ~plain
