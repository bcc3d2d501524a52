"""Where a local search starts: panels that send some users a mixture of the feed's modes.

A start is the panel nearest to the target matrix Σ_u b_u·a_uᴴ, over the users that it serves. Here
b_u is user u's access link at unit norm, and a_u mixes the modes, which are the feed's left
singular vectors. Nothing random depends on the block, so a block gets the same starts in any batch.
"""

from typing import NamedTuple

import numpy as np

from ..links.channels import Links
from ..panel.unitary import adjoint, nearest_unitary
from ..panel.wiring import Dense, by_group
from .precoders import rzf, water_filling
from .reward import Reward

NOISE = 0.1  # on the closed form as a start, to lead off the saddles of real or alike links
_ROUND = 8  # restarts
_RANKED = 5  # the most starts of the first round that serve the k strongest users


class Starts(NamedTuple):
    """S starts for each of T blocks. K is the number of modes."""

    served: np.ndarray  # (S, T, U) flags
    mixtures: np.ndarray  # (S, T, U, K) of the modes, for each user
    noise: np.ndarray  # (S,) added to the target matrix, relative to it


class Paths(NamedTuple):
    """The ways through the panel. One user's antennas are replaced by the modes of their link."""

    modes: np.ndarray  # (T, M, K)
    mode_gains: np.ndarray  # (T, K), falling
    beams: np.ndarray  # (T, K, N_T) the BS's side of each mode
    towards: np.ndarray  # (T, U, M) the b_u
    turns: np.ndarray  # (T, U, K) the phase at which a path adds most to the direct links
    ranks: np.ndarray  # (T, U), with 0 for the strongest user

    def of_blocks(self, blocks: np.ndarray) -> "Paths":
        return Paths._make(part[blocks] for part in self)

    def targets(self, starts: Starts, groups: int, rng: np.random.Generator) -> np.ndarray:
        """(S·T, G, n, n) the blocks of each target matrix."""
        fed = (starts.served[..., None] * starts.mixtures * self.turns) @ adjoint(self.modes)
        fed = fed.reshape(*fed.shape[:3], groups, -1).swapaxes(2, 3)
        targets = by_group(self.towards, groups).swapaxes(2, 3) @ fed
        if starts.noise.any():
            size = np.sqrt(np.mean(abs(targets) ** 2, axis=(2, 3, 4), keepdims=True)) + 1e-100
            noise = _gaussian(rng, len(targets), 1, *targets.shape[2:])
            targets += starts.noise.reshape(-1, 1, 1, 1, 1) * size * noise
        return targets.reshape(-1, *targets.shape[2:])


def find_paths(reward: Reward, links: Links) -> Paths:
    modes, gains, beams = np.linalg.svd(links.H1, full_matrices=False)
    direct = links.h.conj()
    # Beside strong direct links, H should move where the rate with the panel OFF is steepest.
    wanted = (water_filling if reward.precoder is water_filling else rzf)(direct).gradient()
    if reward.precoder is water_filling:
        left, values, towards = np.linalg.svd(links.h2, full_matrices=False)
        count = min(values.shape[1], gains.shape[1])
        strengths = values[:, :count] * gains[:, :count]
        towards = towards[:, :count] * strengths[:, :, None]
        wanted = left[:, :, :count].swapaxes(1, 2) @ wanted
    else:
        towards = unit_rows(links.h2)
        strengths = np.linalg.norm(links.h2, axis=2) * gains[:, :1] + np.linalg.norm(direct, axis=2)
    along = wanted @ adjoint(beams)
    turns = np.exp(1j * np.angle(np.where(along == 0, 1, along)))
    of_feed = (np.broadcast_to(a, (len(direct), *a.shape[1:])) for a in (modes, gains, beams))
    return Paths._make((*of_feed, towards, turns, _ranks(-strengths)))


def one_mode_each(paths: Paths, noise: float = 0) -> Starts:
    """The closed form: the users who hear the panel take its modes in turn, round and round."""
    order = paths.towards.any(axis=2).cumsum(axis=1)[None] - 1
    return Starts(np.ones(order.shape, bool), _by_order(paths, order), np.array([noise]))


def first_round(paths: Paths, rng: np.random.Generator) -> Starts:
    """The k strongest users for several k, and then users at random."""
    most = min(paths.turns.shape[1:])
    sizes = np.unique(np.linspace(1, most, _RANKED).round())[:, None, None]
    order = np.broadcast_to(paths.ranks, (len(sizes), *paths.ranks.shape))
    ranked = Starts(order < sizes, _by_order(paths, order), np.full(len(sizes), 0.2))
    drawn = _shuffled(paths, _any_users(paths, _ROUND - len(sizes), rng), rng)
    return Starts._make(map(np.concatenate, zip(ranked, drawn, strict=True)))


def some_starts(reward: Reward[Dense], links: Links, drawn: int) -> tuple[np.ndarray, np.ndarray]:
    """The closed form, the first round of restarts and `drawn` more, for a search of one round.

    Gives the (S, T, G, n, n) unitary blocks, and the (S, T, U) users that they serve. Stored
    networks were trained from exactly these.
    """
    paths, rng = find_paths(reward, links), np.random.default_rng(0)
    parts = [one_mode_each(paths, NOISE), first_round(paths, rng)]
    parts.append(_shuffled(paths, _any_users(paths, drawn, rng), rng))
    starts = Starts._make(map(np.concatenate, zip(*parts, strict=True)))
    blocks = nearest_unitary(
        paths.targets(starts, reward.wiring.groups, rng), reward.wiring.reciprocal
    )
    return blocks.reshape(len(starts.noise), -1, *blocks.shape[1:]), starts.served


def later_round(paths: Paths, served: np.ndarray, rng: np.random.Generator) -> Starts:
    """Starts that take in or leave out one user or two beside the (T, U) `served`, or any."""
    users = served.shape[1]
    single = paths.ranks == rng.permutation(users)[:_ROUND, None, None]
    luck = rng.random((_ROUND // 2, users))[:, paths.ranks]
    swapped = (_ranks(luck - served) == 0) | (_ranks(luck + served) == 0)
    changed = served ^ np.concatenate([single, swapped])
    changed = np.where(changed.any(axis=2, keepdims=True), changed, served)
    return _shuffled(paths, np.concatenate([changed, _any_users(paths, _ROUND // 2, rng)]), rng)


def _any_users(paths: Paths, count: int, rng: np.random.Generator) -> np.ndarray:
    order = _ranks(rng.random((count, paths.ranks.shape[1])))[:, paths.ranks]
    return order <= rng.integers(min(paths.turns.shape[1:]), size=(count, 1, 1))


def _shuffled(paths: Paths, served: np.ndarray, rng: np.random.Generator) -> Starts:
    """The served users get the best modes in a random order, blurred ever more with the others."""
    count, _, users = served.shape
    order = _ranks(rng.random((count, 1, users)) - served)
    blur = rng.permutation(np.linspace(0.2, 1.5, count))
    others = _gaussian(rng, count, 1, *paths.turns.shape[1:]) * paths.mode_gains[:, None]
    others /= np.linalg.norm(paths.mode_gains, axis=1)[:, None, None] + 1e-100
    return Starts(served, _by_order(paths, order) + blur[:, None, None, None] * others, blur**3 / 2)


def _by_order(paths: Paths, order: np.ndarray) -> np.ndarray:
    count = paths.modes.shape[2]
    return np.eye(count)[order % count]


def _ranks(values: np.ndarray) -> np.ndarray:
    return values.argsort(axis=-1, stable=True).argsort(axis=-1)


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-100)
