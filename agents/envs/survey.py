"""What the baselines of BDRIS-Beam-v0 learn of a site, by playing its training part as agents do.

They see observations and rewards, on the tuning seeds. From the observations they learn how the
links are distributed, which sharpens a noisy estimate. From the rewards they learn the panel's
fixed phase errors.
"""

import functools
import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bdris_gym import BDRISBeamVectorEnv, InputWarning, Scenario
from bdris_gym.envs import observed_links
from bdris_gym.physics import (
    Links,
    Outcome,
    Panel,
    Phases,
    Reward,
    closed_form,
    make_reward,
    optimise_diagonal,
)
from bdris_gym.worlds import digests

from ..episodes import TUNING
from ..playing import blocks

_EPISODES = 4096  # an eighth of them do where the links are observed exactly
_BLOCKS = 4  # of each, since a user's next blocks tell little that is new
_MAX_VALUES = 2**23  # of all the observations
_PASSES, _DITHER_RAD = 3, 0.8


class Estimator(NamedTuple):
    """Linear MMSE, for one kind of link as it is observed: at unit mean power, error included."""

    noise: float  # the error's share of that power
    mean: np.ndarray  # (L,)
    axes: np.ndarray  # (K, L) the directions that vary more than the rest
    variances: np.ndarray  # (K,)
    rest: float  # the variance along every other direction

    def __call__(self, seen: np.ndarray) -> np.ndarray:
        """Estimates of the (T, L) links."""
        off, size = seen - self.mean, len(self.mean)
        along = off @ self.axes.conj().T
        across = off - along @ self.axes
        # A block that is unlike the survey's, as in another part of a file, gets a wider prior.
        surprise = np.sum(abs(along) ** 2 / self.variances, axis=1, keepdims=True)
        surprise += np.sum(abs(across) ** 2, axis=1, keepdims=True) / self.rest
        noise = self.noise / np.maximum(surprise / size - 3 / math.sqrt(size), 1)
        return seen - noise * (along / self.variances @ self.axes + across / self.rest)


def _fit_estimator(seen: np.ndarray, noise: float) -> Estimator:
    count, size = seen.shape
    mean = seen.mean(axis=0)
    _, values, axes = np.linalg.svd(seen - mean, full_matrices=False)
    variances = values**2 / count
    # Sampling alone spreads equal variances up to this factor (Marchenko and Pastur).
    edge, kept = (1 + math.sqrt(size / count)) ** 2, 0
    while True:
        rest = max(variances[kept:].sum() / (size - kept), noise)
        if variances[kept] <= edge * rest or kept == len(variances) - 1:
            return Estimator(noise, mean, axes[:kept], variances[:kept], rest)
        kept += 1


@dataclass(frozen=True)
class Survey:
    scenario: Scenario
    phase_errors: np.ndarray  # (M,) as estimated
    estimators: tuple[Estimator, ...] = ()  # of h, H1 and h2, if they are observed with errors

    def links(self, observations: np.ndarray) -> Links:
        """The best guess of the links that the reward will meet, with the panel's fixed faults."""
        links = observed_links(observations, self.scenario)
        if self.estimators:
            pairs = zip(self.estimators, _units(links), strict=True)
            links = Links(*(fit(unit).reshape(size.shape) * size for fit, (unit, size) in pairs))
        return Panel(self.scenario).applied(links, self.phase_errors)


def survey(scenario: Scenario) -> Survey:
    if scenario.csi_error_db is None and not scenario.phase_error_deg:
        return Survey(scenario, np.zeros(scenario.num_elements))
    return _survey(scenario, tuple(digests(scenario).items()))


@functools.lru_cache(maxsize=16)
def _survey(scenario: Scenario, files: object) -> Survey:
    """The digests in `files` keep the cache true to a changed file."""
    site, found = _Site(scenario), Survey(scenario, np.zeros(scenario.num_elements))
    if scenario.csi_error_db is not None:
        noise = 1 / (1 + 10 ** (-scenario.csi_error_db / 10))
        units = _units(observed_links(site.observations, scenario))
        found = replace(found, estimators=tuple(_fit_estimator(unit, noise) for unit, _ in units))
    if scenario.phase_error_deg:
        links, rng = found.links(site.observations), np.random.default_rng(TUNING)
        errors = found.phase_errors
        for _ in range(_PASSES):
            errors = _fit_phase_errors(site, links, errors, rng)
        found = replace(found, phase_errors=_unwrap(site, links, errors))
    return found


def _units(links: Links) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each kind of link as (T, L) values at unit mean power, and the amplitude of each value."""
    units = []
    for link, axes in zip(links[:3], [(2,), (1, 2), (2,)], strict=True):
        size = np.sqrt(np.mean(abs(link) ** 2, axis=axes, keepdims=True)) + 1e-100
        units.append(((link / size).reshape(len(link), -1), np.broadcast_to(size, link.shape)))
    return units


class _Site:
    """The same blocks of the training part, to be played as often as needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.reward = scenario, make_reward(scenario)
        size = 2 * (scenario.num_elements + 1) * (scenario.num_antennas + scenario.num_receivers)
        wanted = _EPISODES // 8 if scenario.csi_error_db is None else _EPISODES
        count = min(_MAX_VALUES // (_BLOCKS * max(size, self.reward.wiring.size)), wanted)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the user has them
            self._envs = BDRISBeamVectorEnv(count, scenario.replace(episode_blocks=_BLOCKS))
        unit = self.reward.wiring.of_phases(np.zeros((1, scenario.num_elements)))
        self.observations = self.play(unit.repeat(count * self._envs.episode_blocks, 0), "seen")

    def play(self, actions: np.ndarray, kept: str = "reward") -> np.ndarray:
        rows = iter(actions.clip(-1, 1))
        steps = blocks(lambda seen: next(rows), self._envs, TUNING, {"keep": True})
        return np.concatenate([step[kept] for step in steps])


def _fit_phase_errors(
    site: _Site, links: Links, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A better estimate, from playing each block with two diagonal panels around a good one.

    The errors are those that best explain how the two rewards differ, which leaves out most of
    what a noisy estimate gets wrong about the block.
    """
    from scipy.optimize import least_squares

    reward, ideal = site.reward, Reward(Phases(), site.reward.precoder)
    good = optimise_diagonal(ideal, links, rounds=5) - errors
    dither = rng.normal(0, _DITHER_RAD, good.shape)
    differences, probed = np.zeros(len(good)), []
    for sign in (1, -1):
        phases = good + sign * dither
        differences += sign * site.play(reward.wiring.of_phases(phases))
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
    spread = math.radians(site.scenario.phase_error_deg)
    pull = noise / spread * np.eye(len(errors), len(errors) + 1)
    fitted = least_squares(misfit, np.append(errors, 1), slopes, ftol=1e-4, gtol=None, max_nfev=20)
    return np.angle(np.exp(1j * fitted.x[:-1]))


def _unwrap(site: _Site, links: Links, errors: np.ndarray) -> np.ndarray:
    """A reciprocal panel halves its errors, so whole turns count. No diagonal panel shows them."""
    wiring, panel = site.reward.wiring, Panel(site.scenario.replace(insertion_loss_db=0))
    others = errors - 2 * math.pi * np.sign(errors)
    doubtful = np.flatnonzero(abs(others) < 5 * math.radians(site.scenario.phase_error_deg))
    if not wiring.reciprocal or wiring.group_size == 1 or not len(doubtful):
        return errors
    actions = closed_form(site.reward, panel.applied(links, errors))
    rewards = site.play(actions)

    def misfit(errors: np.ndarray) -> float:
        return np.var(site.reward(panel.applied(links, errors), actions).sum_rate - rewards)

    least, before = misfit(errors), math.inf
    while least < before:
        before = least
        for element in doubtful:
            turned = errors.copy()
            turned[element] -= 2 * math.pi * np.sign(turned[element])
            if (reached := misfit(turned)) < least:
                errors, least = turned, reached
    return errors
