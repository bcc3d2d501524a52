"""Climbs a `Reward` from many starts, in the blocks where more than one can pay.

The sum rate has many local optima, which differ above all in whom they serve. So the starts come in
waves, each around the best set of users so far, until the waves find nothing better.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..links.channels import Links
from .climbs import TOLERANCE, Best, climb, fit_to_elements, silence
from .precoders import rzf, water_filling, wmmse
from .reward import Reward
from .starts import NOISE, Paths, Starts, first_wave, later_wave, one_mode_each

_LOW_RATE = 10  # bit/s/Hz. Below it, no user is at a high SNR.
_FINEST = 1e-7
_ALIKE = 0.005  # optima whose rates are within this share count as one


class Effort(NamedTuple):
    """The most that a search may spend."""

    rounds: int = 1000  # of each climb
    waves: int = 6  # after the first climb


FULL_EFFORT = Effort()


class Space(NamedTuple):
    """What is searched: a reward, and the way from (T, G, n, n) aims to its actions."""

    reward: Reward
    groups: int
    nearest: Callable[[np.ndarray, Links], np.ndarray]
    tolerance: float | np.ndarray = TOLERANCE  # for all blocks, or for each
    # Its actions only roughly follow an aim, and its optima are many. So each block gets a wave,
    # and the starts are shaken.
    rough: bool = False


def search(space: Space, links: Links, paths: Paths, effort: Effort) -> Best:
    """The best actions that were found."""
    reward, rounds, rng = space.reward, effort.rounds, np.random.default_rng(0)
    first = _climbs(space, links, paths, one_mode_each(paths, NOISE), rounds, rng)[0][0]
    best = Best(reward, links, first)
    plain = _is_plain(space, links, paths, best.sum_rate)
    rugged = active = np.flatnonzero(~plain | space.rough)
    fruitless = np.zeros(len(first), int)
    # With few users and a low SNR under WMMSE, a small wave tries the likely sets of users, and a
    # climb soon shows where it leads.
    few = reward.precoder is wmmse and links.h.shape[1] <= min(4, links.h.shape[2])
    simple = few & (best.sum_rate < _LOW_RATE)
    tolerances = space.tolerance * np.where(simple, 10, 1)
    # Waves that gain nothing and starts that agree are signs that a block is done.
    signs = np.where(simple, 1, 2 if reward.precoder is water_filling else 3)
    if reward.faces == 1:  # a band or a stem over two faces has more optima still
        signs[plain] = 1
    for wave in range(effort.waves):
        if not len(active):
            break
        near, those, rates = paths.of_blocks(active), links.of_blocks(active), best.rates[active]
        served = np.broadcast_to(rates >= 0.1 * rates.max(axis=1, keepdims=True), near.ranks.shape)
        starts = later_wave(near, served, rng) if wave else first_wave(near, rng, 6 if few else 8)
        ends, reached = _climbs(
            space._replace(tolerance=tolerances[active]), those, near, starts, rounds, rng
        )
        best.offer(ends[reached.argmax(axis=0), np.arange(len(active))], active)
        if reward.precoder is wmmse:  # from its own start, it may not find the shares of a climb
            missed = best.sum_rate[active] < reached.max(axis=0) * (1 - _ALIKE)
            for actions in ends[:, missed] if missed.any() else ():
                best.offer(actions, active[missed])

        rate = best.sum_rate[active]
        fruitless[active] = (fruitless[active] + 1) * (rate <= rates.sum(axis=1) * (1 + _ALIKE))
        agreeing = np.sum(reached >= rate * (1 - _ALIKE), axis=0)
        active = active[fruitless[active] + (agreeing >= 2) + (agreeing >= 4) < signs[active]]
    rugged = rugged[~(simple & (best.actions == first).all(axis=1))[rugged]]  # those are at rest
    if len(rugged) and effort.waves:
        # At a high SNR the best end may lie on a ridge, which goes on rising in tiny steps.
        finer = np.where(best.sum_rate[rugged] < _LOW_RATE, space.tolerance / 10, _FINEST)
        those = links.of_blocks(rugged)
        best.offer(climb(reward, those, best.actions[rugged], rounds, finer)[0], rugged)
    return best


def _climbs(
    space: Space, links: Links, paths: Paths, starts: Starts, rounds: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The (S, T, size) ends of the climbs from all starts, and the (S, T) sum rates there."""
    reward, (count, blocks, users) = replace(space.reward, panel=None), starts.served.shape
    start, block = np.indices((count, blocks)).reshape(2, -1)
    each, served = links.of_blocks(block), starts.served.reshape(-1, users)
    actions = space.nearest(paths.aims(starts, space.groups, rng), each)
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
    ends, reached = climb(reward, each, actions, rounds, tolerance, served + 0.2)
    if space.reward.panel:  # coarse phases have optima far from an ideal panel's
        ends = np.where(starts.noise[start, None] > 0.3, actions, ends)
        ends, reached = fit_to_elements(space.reward, each, ends, rounds)
    return ends.reshape(count, blocks, -1), reached.reshape(count, blocks)


def _is_plain(space: Space, links: Links, paths: Paths, reached: np.ndarray) -> np.ndarray:
    """(T,) true where further starts gain 1% at most, as trials show.

    There the panel has parts to spare, and carries every stream at a high SNR on modes of like
    strength, with no help from the direct links. And one user fewer would earn little more, even
    with no interference.
    """
    streams, elements = paths.towards.shape[1], paths.towards.shape[2] // space.reward.faces
    size = elements // space.groups
    if space.reward.panel or streams > paths.beams.shape[1]:
        return np.zeros(len(reached), bool)
    gains = np.linalg.svd(links.h2, compute_uv=False)[:, :streams] * paths.mode_gains[:, :streams]
    plain = (reached > 3 * streams) & (np.linalg.norm(links.h, axis=(1, 2)) < 0.1 * gains[:, 0])
    plain &= gains[:, -1] > 0.05 * gains[:, 0]
    if streams > 1 and space.reward.precoder is not water_filling:
        plain &= elements * size >= 2 * streams**2
        kept = min(2 * size / (size + streams - 1), 1)  # about the power that small groups pass
        fewer = gains[:, :-1, None] * np.sqrt(kept) * np.eye(streams - 1)
        plain &= reached > 0.9 * water_filling(fewer).rates[:, 0]
    return plain
