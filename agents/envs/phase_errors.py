"""Finds a panel's fixed phase errors, which no observation shows, from the rewards."""

import math

import numpy as np

from bdris_gym.physics import (
    Effort,
    Links,
    Outcome,
    Panel,
    Phases,
    Reward,
    closed_form,
    optimise_diagonal,
)

from ..episodes import TUNING
from .trials import Trials

_PASSES, _DITHER_RAD = 3, 0.8


def fit_phase_errors(trials: Trials, links: Links, errors: np.ndarray) -> list[np.ndarray]:
    """Improves on the (M,) `errors`: with whole turns where they count, and without."""
    rng = np.random.default_rng(TUNING)
    for _ in range(_PASSES):
        errors = _improve(trials, links, errors, rng)
    return [_unwrap(trials, links, errors, rng), errors]


def _improve(
    trials: Trials, links: Links, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A better estimate, from playing each block with two diagonal panels around a good one.

    The errors are those that best explain how the two rewards differ, which leaves out most of
    what a noisy estimate gets wrong about the block.
    """
    from scipy.optimize import least_squares

    reward, ideal = trials.reward, Reward(Phases(), trials.reward.precoder)
    good = optimise_diagonal(ideal, links, Effort(rounds=5, waves=0)) - errors
    dither = rng.normal(0, _DITHER_RAD, good.shape)
    differences, probed = np.zeros(len(good)), []
    for sign in (1, -1):
        phases = good + sign * dither
        differences += sign * trials.play(reward.wiring.of_phases(phases))
        made = reward.panel.elements(phases)[0] if reward.panel else np.exp(1j * phases)
        probed.append(links._replace(h2=links.h2 * made[:, None].conj()))

    if not differences.any():  # the panel reaches nobody
        return errors

    def predicted(errors: np.ndarray) -> list[Outcome]:
        return [ideal(each, np.broadcast_to(errors, good.shape)) for each in probed]

    # The last unknown is a scale, since noisy estimates misjudge the size of every difference.
    def misfit(unknowns: np.ndarray) -> np.ndarray:
        above, below = predicted(unknowns[:-1])
        missed = unknowns[-1] * (above.sum_rate - below.sum_rate) - differences
        return np.append(missed, pull @ unknowns)

    def slopes(unknowns: np.ndarray) -> np.ndarray:
        above, below = predicted(unknowns[:-1])
        in_errors = unknowns[-1] * (above.gradient() - below.gradient())
        return np.vstack([np.column_stack([in_errors, above.sum_rate - below.sum_rate]), pull])

    # The data sheet's spread settles what the rewards leave open, such as a common phase.
    above, below = predicted(errors)
    noise = np.std(above.sum_rate - below.sum_rate - differences) + 1e-3 * np.std(differences)
    spread = math.radians(trials.scenario.phase_error_deg)
    pull = noise / spread * np.eye(len(errors), len(errors) + 1)
    fitted = least_squares(misfit, np.append(errors, 1), slopes, ftol=1e-4, gtol=None, max_nfev=20)
    return np.angle(np.exp(1j * fitted.x[:-1]))


def _unwrap(
    trials: Trials, links: Links, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A reciprocal panel halves its errors, so whole turns count. No diagonal panel shows them."""
    wiring, panel = trials.reward.wiring, Panel(trials.scenario.replace(insertion_loss_db=0))
    others = errors - 2 * math.pi * np.sign(errors)
    doubtful = np.flatnonzero(abs(others) < 5 * math.radians(trials.scenario.phase_error_deg))
    if not wiring.reciprocal or wiring.group_size == 1 or not len(doubtful):
        return errors
    # Panels that differ, since blocks may not.
    actions = closed_form(trials.reward, panel.applied(links, errors))
    actions = wiring.settle(actions + rng.normal(0, actions.std() / 2, actions.shape))
    rewards = trials.play(actions)

    def misfit(errors: np.ndarray) -> float:
        return np.var(trials.reward(panel.applied(links, errors), actions).sum_rate - rewards)

    least, before = misfit(errors), math.inf
    while least < before:
        before = least
        for element in doubtful:
            turned = errors.copy()
            turned[element] -= 2 * math.pi * np.sign(turned[element])
            if (reached := misfit(turned)) < least:
                errors, least = turned, reached
    return errors
