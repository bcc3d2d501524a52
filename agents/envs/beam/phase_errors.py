"""Finds a panel's fixed phase errors, which no observation shows, from the rewards."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bdris_gym.physics import (
    Dense,
    Effort,
    Links,
    Panel,
    Reward,
    Served,
    closed_form,
    held,
    optimise_diagonal,
    rzf,
)

from ...play.episodes import TUNING
from .tuning_blocks import TuningBlocks

_PASSES, _DITHER_RAD, _SETTLED_RAD = 3, 0.8, 1e-3


def fit_phase_errors(fitting: TuningBlocks, links: Links, errors: np.ndarray) -> list[np.ndarray]:
    """Improves on the (M,) `errors`: with whole turns where they count, and without."""
    rng = np.random.default_rng(TUNING)
    # Exact links allow an exact fit, which a panel that silences users needs.
    for _ in range(_PASSES * (3 if fitting.scenario.csi_error_db is None else 1)):
        before, errors = errors, _improve(fitting, links, errors, rng)
        if abs(errors - before).max() < _SETTLED_RAD:
            break
    unwrapped = _unwrap(fitting, links, errors, rng)
    return [errors] if unwrapped is errors else [unwrapped, errors]


def _improve(
    fitting: TuningBlocks, links: Links, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A better estimate, from playing each block with two diagonal panels around a good one.

    The errors are those that best explain how the two rewards differ, which leaves out most of
    what a noisy estimate gets wrong about the block.
    """
    from scipy.optimize import least_squares

    panel, wiring = Panel(fitting.scenario), fitting.reward.wiring
    dither, brief = (
        rng.normal(0, _DITHER_RAD, (fitting.blocks, len(errors))),
        Effort(5, restart_rounds=0),
    )
    meant = [panel.applied(links, errors + change) for change in (dither, -dither)]
    simple = replace(fitting.reward, panel=None, precoder=rzf)  # any good panel will do
    probes = [optimise_diagonal(simple, each, brief) for each in meant]
    played = list(map(fitting.reward.completed, meant, probes))
    differences = fitting.play(played[0]) - fitting.play(played[1])
    if not differences.any():  # the panel reaches nobody
        return errors

    # The probes are unitary already, which spares finding their polar factors again and again.
    reward = replace(
        fitting.reward,
        wiring=replace(wiring, settled=True) if isinstance(wiring, Dense) else wiring,
    )

    def precoder(action: np.ndarray) -> Callable[[np.ndarray], Served]:
        """What the BS does while the errors change."""
        probe, asked = np.split(action, [wiring.size], axis=1)
        if not reward.precoder_shape:
            return held(reward.precoder, reward.channel(panel.applied(links, errors), probe)[0])
        W = reward.sent(asked)[0]
        return lambda H: reward.under(H, W)[0]

    rewards = [replace(reward, precoder=precoder(action)) for action in played]

    @functools.lru_cache(maxsize=1)
    def predicted(errors: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The differences, and their gradients in the errors."""
        applied = panel.applied(links, np.array(errors))
        above, below = (_with_gradients(rewards[k], panel, applied, probes[k]) for k in (0, 1))
        return above[0] - below[0], above[1] - below[1]

    # The last unknown is a scale, since noisy estimates misjudge the size of every difference.
    def misfit(unknowns: np.ndarray) -> np.ndarray:
        missed = unknowns[-1] * predicted(tuple(unknowns[:-1]))[0] - differences
        return np.append(missed, pull @ unknowns)

    def jacobian(unknowns: np.ndarray) -> np.ndarray:
        foreseen, in_errors = predicted(tuple(unknowns[:-1]))
        return np.vstack([np.column_stack([unknowns[-1] * in_errors, foreseen]), pull])

    # The data sheet's spread settles what the rewards leave open, such as a common phase.
    missed = abs(predicted(tuple(errors))[0] - differences)
    noise = 1.5 * np.median(missed) + 1e-3 * np.std(differences)
    spread = math.radians(fitting.scenario.phase_error_deg)
    pull = noise / spread * np.eye(len(errors), len(errors) + 1)
    # Where WMMSE changes its mind, a block is missed by far. Such blocks must not sway the fit.
    robust = {"loss": "soft_l1", "f_scale": 2 * noise, "ftol": 1e-4, "gtol": None, "max_nfev": 20}
    fitted = least_squares(misfit, np.append(errors, 1), jacobian, **robust)
    return np.angle(np.exp(1j * fitted.x[:-1]))


def _with_gradients(
    reward: Reward, panel: Panel, links: Links, actions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (T,) sum rates, and their (T, M) gradients in the phase errors that the links carry."""
    rows = links.h2.conj()
    reflected = reward.reflect(actions, rows)[0]
    served = reward.precoder(reflected @ links.H1 + links.h.conj())
    back = served.gradient().conj() @ links.H1.swapaxes(1, 2)
    turned = reflected * back  # on the way in, and if Θ is symmetric by halves on the way out too
    if panel.reciprocal:
        turned = (turned + rows * reward.reflect(actions, back)[0]) / 2
    by_element = turned.imag.reshape(*turned.shape[:2], -1, reward.faces)
    return served.rates.sum(axis=1), -by_element.sum(axis=(1, 3))


def _unwrap(
    fitting: TuningBlocks, links: Links, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A reciprocal panel halves its errors, so whole turns count. No diagonal panel shows them."""
    wiring, panel = fitting.reward.wiring, Panel(fitting.scenario)
    others = errors - 2 * math.pi * np.sign(errors)
    wrapped = np.flatnonzero(abs(others) < 5 * math.radians(fitting.scenario.phase_error_deg))
    if not wiring.reciprocal or fitting.scenario.group_size == 1 or not len(wrapped):
        return errors
    # Panels that differ, since blocks may not.
    actions = closed_form(fitting.reward, panel.applied(links, errors))
    actions = wiring.settle(actions + rng.normal(0, actions.std() / 2, actions.shape))
    actions = fitting.reward.completed(panel.applied(links, errors), actions)
    rewards = fitting.play(actions)

    def misfit(errors: np.ndarray) -> float:
        return np.var(fitting.reward.paid(panel.applied(links, errors), actions).sum_rate - rewards)

    least, before = misfit(errors), math.inf
    while least < before:
        before = least
        for element in wrapped:
            turned = errors.copy()
            turned[element] -= 2 * math.pi * np.sign(turned[element])
            if (reached := misfit(turned)) < least:
                errors, least = turned, reached
    return errors
