"""What the baselines of BDRIS-Beam-v0 learn of a site, by playing its training part as agents do.

They see observations and rewards, on the tuning seeds. From the observations they learn how the
links are distributed, which sharpens a noisy estimate. From the rewards they learn the panel's
fixed phase errors. They learn on a fitting set, and keep only what earns more on a validation set.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bdris_gym import Scenario
from bdris_gym.envs import observed_links
from bdris_gym.physics import (
    Effort,
    Links,
    Panel,
    Reward,
    closed_form,
    optimise,
    optimise_diagonal,
    robust,
)

from ...play.cache import tuning
from ...play.task import Task
from .estimators import Estimator, Rays, fit_linear, fit_rays
from .phase_errors import fit_phase_errors
from .tuning_blocks import TuningBlocks

BEAM = "BDRIS-Beam-v0"
_EPISODES = 4096  # to learn from. A few for each element do where the links are observed exactly.
_BLOCKS = 4  # of each, since a user's next blocks tell little that is new
_VALIDATION_EPISODES = 31
_VALIDATION_BLOCKS = (
    24,
    200,
)  # the least and the most of each. A memory shows later in more noise.
_EXACT_BLOCKS = 64  # blocks, where no noise blurs what a choice earns
_SEARCHED_BLOCKS = 200  # of the validation set, since a search is slow
_MEMORIES = (0, 0.5, 0.8, 0.95, 0.995)
_LEAST_LEFT = 0.01  # of the error of an estimate that knows nothing of the site
_DRIFTS = (0.004, 0.012, 0.03)  # tried where the panel is no square, and so has a narrower beam

# For h, H1 and h2, what an estimator has kept of the episodes' earlier blocks.
Evidence = tuple[Any, ...]
_NO_EVIDENCE = (0, 0, 0)


class Method(NamedTuple):
    """A way from links to actions."""

    diagonal: bool
    effort: Effort = Effort()

    def __call__(self, reward: Reward, links: Links) -> np.ndarray:
        return (optimise_diagonal if self.diagonal else optimise)(reward, links, self.effort)


_SEARCHES = (Method(diagonal=False), Method(diagonal=True))


@dataclass(frozen=True)
class SiteModel:
    scenario: Scenario
    phase_errors: np.ndarray  # (M,) as estimated
    estimators: tuple[Estimator, ...] = ()  # of h, H1 and h2, if they are observed with errors
    methods: tuple[Method, Method] = _SEARCHES  # of `optimiser` and of `diagonal_optimiser`
    # If the BS precodes for several users on estimates: their errors' power over their own.
    missed: tuple[float, ...] = ()

    def links(
        self, observations: np.ndarray, evidence: Evidence = _NO_EVIDENCE
    ) -> tuple[Links, Evidence]:
        """The best guess of the true links, and the evidence for the next block."""
        links = observed_links(observations, self.scenario)
        if self.estimators:
            estimates, kept = [], []
            for index, (unit, size) in enumerate(_units(links)):
                estimate, known = self.estimators[index](unit, evidence[index])
                estimates.append((estimate * size).reshape(links[:3][index].shape))
                kept.append(known)
            links, evidence = Links(*estimates), tuple(kept)
        return links, evidence

    def applied(self, links: Links) -> Links:
        """As the reward will meet them, through the panel's fixed faults."""
        return Panel(self.scenario).applied(links, self.phase_errors)

    def actions(self, reward: Reward, links: Links, method: Method | None) -> np.ndarray:
        """The env's, for the `applied` links, by a search or else by the closed form."""

        def design(some: Links, has_all: bool = True) -> np.ndarray:
            if not method:
                return closed_form(reward, some)
            effort = method.effort if has_all else method.effort._replace(restart_rounds=0)
            return method._replace(effort=effort)(reward, some)

        if self.missed:
            return robust(reward, links, self.missed, design)
        return reward.completed(links, design(links))

    def start(self) -> Evidence | None:
        """A rule's state at the start of an episode."""
        return _NO_EVIDENCE if self.estimators else None

    def read(self, observations: np.ndarray, state: Any) -> tuple[Links, Evidence | None]:
        """The `applied` links, and a rule's next state."""
        links, evidence = self.links(observations, state or _NO_EVIDENCE)
        return self.applied(links), state and evidence

    def followed(self, blocks: TuningBlocks) -> Links:
        """The links of all the blocks, each in the light of those before it."""
        steps, evidence = [], _NO_EVIDENCE
        for seen in blocks.observations.reshape(-1, blocks.episodes, blocks.observations.shape[1]):
            links, evidence = self.links(seen, evidence)
            steps.append(links[:3])
        return Links(*map(np.concatenate, zip(*steps, strict=True)))


def fit_site_model(scenario: Scenario) -> SiteModel:
    if scenario.csi_error_db is None and not scenario.phase_error_deg:
        return SiteModel(scenario, np.zeros(scenario.num_elements))
    return _fit_site_model(Task(BEAM, scenario))


@tuning
def _fit_site_model(task: Task) -> SiteModel:
    scenario = task.scenario
    noisy, found = (
        scenario.csi_error_db is not None,
        SiteModel(scenario, np.zeros(scenario.num_elements)),
    )
    # Fewer where each block takes long: to solve WMMSE, or for the susceptances of a STAR-RIS.
    slow = scenario.precoder != "rzf" or (scenario.faces > 1 and scenario.wiring != "full")
    most = _EPISODES // 8 if slow and scenario.phase_error_deg else _EPISODES
    fitting = TuningBlocks(task, most if noisy else max(128, 4 * scenario.num_elements), _BLOCKS)
    validation = _validation_set(task, first=fitting.episodes)
    if scenario.csi_error_db is not None:
        noise = 1 / (1 + 10 ** (-scenario.csi_error_db / 10))
        units = [unit for unit, _ in _units(observed_links(fitting.observations, scenario))]
        found = replace(found, estimators=tuple(fit_linear(unit, noise) for unit in units))
    # Until the phases are about right, rewards say little of the estimators, and so in turn.
    found = _with_phase_errors(found, fitting, validation)
    if noisy and (sharper := _with_rays(found, units, validation)) is not found:
        found = _with_phase_errors(sharper, fitting, validation)
    if noisy and scenario.takes_precoder and scenario.num_users > 1:
        return _with_missed(found, validation)
    return _with_methods(found, validation)


def _validation_set(task: Task, first: int) -> TuningBlocks:
    scenario = task.scenario
    if scenario.csi_error_db is None:
        return TuningBlocks(task, _EXACT_BLOCKS, 1, first)
    wanted = int(np.clip(6 * 10 ** (scenario.csi_error_db / 10), *_VALIDATION_BLOCKS))
    length = min(wanted, scenario.episode_blocks)
    return TuningBlocks(
        task, _VALIDATION_EPISODES * max(_VALIDATION_BLOCKS[0] // length, 1), length, first
    )


def _with_phase_errors(
    found: SiteModel, fitting: TuningBlocks, validation: TuningBlocks
) -> SiteModel:
    if not found.scenario.phase_error_deg:
        return found
    fits = fit_phase_errors(fitting, found.followed(fitting), found.phase_errors)
    return _best([found, *(replace(found, phase_errors=fit) for fit in fits)], validation)


def _with_missed(found: SiteModel, validation: TuningBlocks) -> SiteModel:
    """A good estimate's error is the part of the noise that it has not taken away."""
    seen, noise = observed_links(validation.observations, found.scenario), found.estimators[0].noise
    missed = []
    for (unit, size), link in zip(_units(seen), found.followed(validation)[:3], strict=True):
        estimate = link.reshape(unit.shape) / size
        left = max(noise - np.mean(abs(unit - estimate) ** 2), _LEAST_LEFT * noise * (1 - noise))
        missed.append(float(left / (np.mean(abs(estimate) ** 2) + 1e-12)))
    return replace(found, missed=tuple(missed))


def _with_rays(found: SiteModel, units: list[np.ndarray], validation: TuningBlocks) -> SiteModel:
    """Takes the access links for rays if that pays, and then the direct links."""
    scenario, noise = found.scenario, found.estimators[0].noise
    for index in (2, 0):
        length = units[index].shape[2]
        if length == 1:
            continue
        # A file does not say how its elements lie.
        shapes = [(rows, length // rows) for rows in range(2, length + 1) if length % rows == 0]
        if scenario.is_modelled or (index and scenario.panel_columns):
            shapes = [(index and scenario.panel_shape) or (length, 1)]
        rays = fit_rays(units[index], noise, shapes)
        others = [rays._replace(memory=each) for each in _MEMORIES]
        if index and scenario.panel_shape and len(set(scenario.panel_shape)) > 1:
            others += [rays._replace(memory=1, drift=each) for each in _DRIFTS]
        found = _best_of(found, index, others, validation)
        if index:  # a BS has too few antennas to tell several rays apart
            rays = rays._replace(memory=getattr(found.estimators[index], "memory", _MEMORIES[2]))
            found = _best_of(
                found, index, [rays._replace(number=each) for each in (2, 3)], validation
            )
    return found


def _best_of(
    found: SiteModel, index: int, others: list[Rays], validation: TuningBlocks
) -> SiteModel:
    """With one of `others` as the estimator of that index, if it earns more."""
    before, after = found.estimators[:index], found.estimators[index + 1 :]
    changed = (replace(found, estimators=(*before, other, *after)) for other in others)
    return _best([found, *changed], validation)


def _with_methods(found: SiteModel, validation: TuningBlocks) -> SiteModel:
    """A search of links that are wrong can earn less than a short one, or than none."""
    rows = validation.spread(_SEARCHED_BLOCKS)
    links = found.applied(found.followed(validation).of_blocks(rows))

    @functools.cache
    def earned(method: Method) -> float:
        return validation.earned(links, method(validation.reward, links), rows)

    efforts = (
        Effort(),
        Effort(restart_rounds=0),
        Effort(rounds=5, restart_rounds=0),
        Effort(rounds=0),
    )
    diagonal = max((Method(True, effort) for effort in efforts), key=earned)
    connected = [Method(False, effort) for effort in efforts if found.scenario.group_size > 1]
    return replace(found, methods=(max([*connected, diagonal], key=earned), diagonal))


def _best(candidates: Iterable[SiteModel], validation: TuningBlocks) -> SiteModel:
    """The first of those with which a short search earns most."""
    rows = validation.spread(4 * _SEARCHED_BLOCKS)

    def earned(candidate: SiteModel) -> float:
        links = candidate.applied(candidate.followed(validation).of_blocks(rows))
        return validation.earned(
            links, optimise(validation.reward, links, Effort(rounds=10, restart_rounds=0)), rows
        )

    return max(candidates, key=earned)


def _units(links: Links) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each kind of link as (T, count, length) at unit mean power, and each link's amplitude."""
    runs = (links.h, links.H1.reshape(len(links.H1), 1, -1), links.h2)
    sizes = [np.sqrt(np.mean(abs(run) ** 2, axis=2, keepdims=True)) + 1e-100 for run in runs]
    return [(run / size, size) for run, size in zip(runs, sizes, strict=True)]
