"""One local search of a `Reward` for each block, and what its local optimum is worth."""

import math

import numpy as np

from ..links.channels import Links
from ..panel.unitary import adjoint
from ..panel.wiring import Phases
from .loops.lbfgs import Objective, ascend
from .precoders import rzf, uplink, wmmse
from .reward import Reward

TOLERANCE = 1e-4  # a step that raises the sum rate by less than this share counts as none

_SILENCING_STAGES, _SILENCING_ROUNDS = 3, 15
_HIGH_USER_RATE = 3  # bit/s/Hz for each served user
_PRICE = 20  # in bits for each served user, of leaking a whole mode of the feed
_TRIES = 8  # of an element's phase, and of a whole panel's common phase
_SWEEPS = 20
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_PROBE = 1e-4  # of H. An env's rounding moves it by about a hundredth of that.


def local_search(
    reward: Reward,
    links: Links,
    start: np.ndarray,
    rounds: int,
    tolerance: float | np.ndarray = TOLERANCE,
    roots: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The actions and the sum rates of the local optima that are reached from (T, size) `start`.

    Solving WMMSE anew at each step would be slow, and would lead to the cliffs where it changes
    its mind. So the roots of the users' shares are searched together with the panel: from the
    (T, U) `roots`, or else from WMMSE's own powers.
    """
    size, length = start.shape[1], 2 * math.sqrt(links.h2.shape[2])

    def alone(blocks: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outcome = reward(links.of_blocks(blocks), actions)
        return outcome.sum_rate, outcome.gradient()

    def jointly(blocks: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        H, pull = reward.channel(links.of_blocks(blocks), points[:, :size])
        rate, in_H, in_roots = uplink(H, points[:, size:])
        return rate, np.concatenate([pull(in_H), in_roots], axis=1)

    def settle(points: np.ndarray) -> np.ndarray:
        # At this length, the rate bends about as much in a root as in a number of the action.
        scale = length / np.linalg.norm(points[:, size:], axis=1, keepdims=True)
        return np.concatenate([reward.wiring.settle(points[:, :size]), scale * points[:, size:]], 1)

    if reward.precoder is not wmmse:
        return ascend(alone, reward.wiring.settle, start, rounds, tolerance)
    if roots is None:
        roots = _roots(reward.channel(links, start)[0]) + 0.02
    points, rates = ascend(jointly, settle, np.hstack([start, roots]), rounds, tolerance)
    return points[:, :size], rates


def silence(
    reward: Reward,
    links: Links,
    start: np.ndarray,
    served: np.ndarray,
    gauges: np.ndarray,
    rounds: int,
) -> np.ndarray:
    """Actions under which the users who are not `served`, by (T, U) flags, hear next to nothing.

    Zero forcing spends most on its weakest user, unless that one hears nothing at all. Gradient
    ascent on the reward would neither find so narrow a ridge nor follow it, so this takes silence
    as a constraint, by an augmented Lagrangian. A leak is measured along the (T, K, N_T) `gauges`.
    """
    count = served.sum(axis=1)
    rate = rzf(reward.channel(links, start)[0] * served[..., None]).rates.sum(axis=1)
    # At a low SNR there are few bits to lose, so the price falls with them.
    price = _PRICE * count * -np.expm1(-rate / count)
    prices = price[:, None] * ~served / (np.sum(abs(links.h2) ** 2, axis=2) + 1e-200)
    across, multipliers = adjoint(gauges), np.zeros(links.h.shape, complex)

    def objective(blocks: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        H, pull = reward.channel(links.of_blocks(blocks), actions)
        kept, leak = rzf(H * served[blocks, :, None]), (H + multipliers[blocks]) @ across[blocks]
        push = prices[blocks, :, None] * leak
        value = kept.rates.sum(axis=1) - (push * leak.conj()).real.sum(axis=(1, 2))
        return value, pull(kept.gradient() - 2 * push @ gauges[blocks])

    def among(blocks: np.ndarray) -> Objective:
        return lambda some, actions: objective(blocks[some], actions)

    settle, rounds = reward.wiring.settle, min(rounds, _SILENCING_ROUNDS)
    actions = ascend(objective, settle, start, rounds, TOLERANCE / 10)[0]
    # Only at a high SNR does the small leak that is left matter, so only there is it worked off.
    strong = np.flatnonzero(rate > _HIGH_USER_RATE * count)
    for _ in range(_SILENCING_STAGES - 1 if len(strong) else 0):
        multipliers[strong] += reward.channel(links.of_blocks(strong), actions[strong])[0]
        actions[strong] = ascend(among(strong), settle, actions[strong], rounds, TOLERANCE / 10)[0]
    return actions


def fit_to_elements(
    reward: Reward[Phases], links: Links, phases: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `local_search`, from an ideal panel's phases, for elements that round or dim them."""
    assert reward.panel
    H, blocks = reward.channel(links, phases)[0], np.arange(len(phases))
    roots = _roots(H) if reward.precoder is wmmse else None

    def rates(H: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """(T, S) from (T, S, U, N_T). WMMSE keeps its shares, since solving it would be slow."""
        flat = H.reshape(-1, *H.shape[2:])
        if roots is None:
            return reward.precoder(flat).rates.sum(axis=1).reshape(H.shape[:2])
        return uplink(flat, roots[blocks].repeat(H.shape[1], axis=0))[0].reshape(H.shape[:2])

    # A common turn costs an ideal panel little, but decides how a real one rounds or dims.
    turns = _GOLDEN_ANGLE * np.arange(_TRIES)
    turned = np.stack([reward.channel(links, phases + turn)[0] for turn in turns], axis=1)
    phases = phases + turns[rates(turned, blocks).argmax(axis=1), None]
    phases = local_search(reward, links, phases, rounds, roots=roots)[0]

    # Each element in turn takes its best phase, until none changes. No gradient sees so far.
    levels = 2**reward.panel.bits if reward.panel.bits else math.inf
    turns = 2 * math.pi * np.arange(0, 1, 1 / min(levels, _TRIES))
    if _TRIES < levels < math.inf:
        turns = np.append(turns, [-2 * math.pi / levels, 2 * math.pi / levels])
    H, feed = reward.channel(links, phases)[0], links.feed_of_each_block()
    for _ in range(min(rounds, _SWEEPS)):
        before = reached = rates(H[blocks, None], blocks)[:, 0]
        for element in range(phases.shape[1]):
            tried = phases[blocks, element, None] + turns
            made = reward.panel.elements(tried)[0]
            path = links.h2[blocks, :, element, None].conj() * feed[blocks, None, element]
            trials = H[blocks, None] + (made - made[:, :1])[..., None, None] * path[:, None]
            found = np.column_stack([reached, rates(trials[:, 1:], blocks)])
            best = np.arange(len(blocks)), found.argmax(axis=1)
            H[blocks], phases[blocks, element], reached = trials[best], tried[best], found[best]
        if not len(blocks := blocks[reached > before * (1 + TOLERANCE)]):
            break
    return local_search(reward, links, phases, rounds, roots=roots)


def _roots(H: np.ndarray) -> np.ndarray:
    """(T, U) the roots of the powers that WMMSE gives, which are near those of its shares."""
    return np.linalg.norm(wmmse(H).precoder(), axis=1) + 1e-6


class Best:
    """For each block, the best of the actions that were offered, and the users' rates under it.

    Near a cliff of WMMSE, the least rounding changes the rates. There the lower ones count.
    """

    def __init__(self, reward: Reward, links: Links, actions: np.ndarray) -> None:
        self._reward, self._links = reward, links
        self.actions = actions.copy()
        self.rates = self._dependable(reward.channel(links, actions)[0], np.zeros(len(actions)))

    @property
    def sum_rate(self) -> np.ndarray:
        return self.rates.sum(axis=1)

    def offer(self, actions: np.ndarray, blocks: np.ndarray | None = None) -> "Best":
        """Takes the better among actions for all blocks, or for those of the given indices."""
        blocks = np.arange(len(actions)) if blocks is None else blocks
        H, held = (
            self._reward.channel(self._links.of_blocks(blocks), actions)[0],
            self.sum_rate[blocks],
        )
        rates = self._dependable(H, held)
        wins = rates.sum(axis=1) > held
        self.actions[blocks[wins]], self.rates[blocks[wins]] = actions[wins], rates[wins]
        return self

    def _dependable(self, H: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The users' rates, where their sum is above `held`. Elsewhere it is enough to say so."""
        if self._reward.precoder is not wmmse:
            return self._reward.precoder(H).rates
        # Of two opposite changes, one leads towards any cliff.
        way = _PROBE * np.exp(1j * np.arange(H[0].size) ** 2).reshape(H.shape[1:])
        rates = wmmse(H * (1 + way)).rates
        hopeful = np.flatnonzero(rates.sum(axis=1) > held)
        other = wmmse(H[hopeful] * (1 - way)).rates
        lower = other.sum(axis=1) < rates[hopeful].sum(axis=1)
        rates[hopeful[lower]] = other[lower]
        return rates
