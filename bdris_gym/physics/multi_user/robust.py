"""A panel and a precoder for links that are only estimated.

What an estimate misses lets each stream leak to the other users, however strong the BS is. So the
sum rate of several users stops growing with the power, while that of a lone user does not. A design
is therefore made for each of a few sets of users, and the best on draws of the error is sent.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..links.channels import Links
from ..panel.unitary import adjoint
from ..panel.wiring import Wiring
from .reward import Reward, real_parts

_DRAWS = 48  # of the error, in pairs of opposite sign
_LEADING = 4  # so many of the strongest users are tried alone and in pairs
_BATCH_VALUES = 2**20

# From links, and whether they are those of all the users, to actions of the panel.
Design = Callable[[Links, bool], np.ndarray]


def robust(
    reward: Reward[Wiring], links: Links, missed: Sequence[float], design: Design
) -> np.ndarray:
    """The env's actions. `missed` is the error's power over the estimate's, for h, H1 and h2."""
    users, antennas = links.h.shape[1:]
    batches = links.in_batches(_BATCH_VALUES // (_DRAWS * users * max(antennas, users)))
    return np.vstack([_robust(reward, batch, missed, design) for batch in batches])


def _robust(
    reward: Reward[Wiring], links: Links, missed: Sequence[float], design: Design
) -> np.ndarray:
    (blocks, users, antennas), rows = links.h.shape, np.arange(len(links.h))[:, None]
    errors = _errors(links, missed)
    leaks = np.mean(abs(errors) ** 2, axis=(1, 3))  # (T, U), for each unit of the others' power
    through_panel = (
        np.linalg.norm(links.h2, axis=2) * np.linalg.norm(links.H1, axis=(1, 2))[:, None]
    )
    strongest = np.argsort(-np.linalg.norm(links.h, axis=2) - through_panel / antennas**0.5, axis=1)

    best, most = np.zeros((blocks, reward.action_size)), np.full(blocks, -np.inf)
    for ranks in _sets(users, antennas):
        served = np.sort(strongest[:, ranks], axis=1)
        # A design takes the leaks for noise if each user's links are weakened by as much.
        kept = (1 + leaks[rows, served, None] * (1 - 1 / len(ranks))) ** -0.5
        some = Links(kept * links.h[rows, served], links.H1, kept * links.h2[rows, served])
        panels = design(some, len(ranks) == users).astype(np.float32).clip(-1, 1).astype(float)
        H = reward.channel(some, panels)[0]
        W = reward.precoder(H).precoder()
        drawn = ((H / kept)[:, None] + errors.swapaxes(1, 2)[rows, served].swapaxes(1, 2)).reshape(
            blocks, -1, antennas
        )
        powers = abs(drawn @ W).reshape(blocks, _DRAWS, len(ranks), -1) ** 2
        own = np.einsum("tsuu->tsu", powers)
        rates = np.log1p(own / (1 + np.maximum(powers.sum(axis=3) - own, 0))).sum(axis=(1, 2))
        sent = np.zeros((blocks, users, antennas), complex)
        sent[rows, served] = W.swapaxes(1, 2)
        parts = real_parts(sent.swapaxes(1, 2))
        wins = rates > most
        best[wins], most[wins] = np.hstack([panels, parts])[wins], rates[wins]
    return best


def _errors(links: Links, missed: Sequence[float]) -> np.ndarray:
    """(T, S, U, N_T) draws of the error in H, which a unitary panel does not change.

    Those of h and H1 are white. That of h2 reaches the BS's antennas through the feed.
    """
    h, H1, h2 = (abs(link) ** 2 for link in links[:3])
    white = missed[0] * h.mean(axis=2) + missed[1] * h2.sum(axis=2) * H1.mean(axis=(1, 2))[:, None]
    values, axes = np.linalg.eigh(adjoint(links.H1) @ links.H1)
    powers = white[..., None] + missed[2] * h2.mean(axis=2)[..., None] * values.clip(0)[:, None]
    # The same for every block, so that none depends on its batch.
    shape = (_DRAWS // 2, *links.h.shape[1:], 2)
    draws = np.random.default_rng(0).standard_normal(shape) @ [0.5**0.5, 0.5**0.5 * 1j]
    return (np.sqrt(powers)[:, None] * np.vstack([draws, -draws])) @ adjoint(axes)[:, None]


def _sets(users: int, antennas: int) -> list[tuple[int, ...]]:
    """By the users' ranks: all of them, a few alone and in pairs, and the strongest few."""
    leading, most = range(min(users, _LEADING)), min(users, antennas)
    counts = np.unique(np.geomspace(1, most, 8).round().astype(int))
    sets = [tuple(range(count)) for count in (users, *counts)]
    sets += [each for count in (1, 2)[:most] for each in itertools.combinations(leading, count)]
    return list(dict.fromkeys(sets))
