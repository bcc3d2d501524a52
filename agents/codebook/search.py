"""Chooses on the validation part: the fitted codebook's size, the steered one's, and each beam."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bdris_gym import InputError, Scenario
from bdris_gym.files import most_codewords
from bdris_gym.physics import ArrayCodebook, Radio, SteeredCodebook, Streams

from ..episodes import VALIDATION, training_seed
from .ascent import ascend, ascend_beam, matched_beam, matched_codewords
from .judge import Judge
from .site import Site

# Steps and blocks in each. A trial comes within about 1% of a full fit, which ranks the sizes.
TRIAL, FULL = (100, 512), (400, 1024)
_VALIDATION_EPISODES = 200
# Sizes double until throughput is under this share of the best, but small ones are all tried.
_CLEAR_FALL, _SMALL = 0.97, 16
# With w0, an env need not draw the whole feed, and so is faster. Another beam must gain this much.
_WORTH_A_BEAM = 1.002

# Given a description and a number of steps, it returns what to call after each step.
Stage = Callable[[str, int], Callable[[], None]]


class Candidate(NamedTuple):
    blocks: np.ndarray
    radio: Radio  # the site's, with these codewords and their beam
    throughput: float  # on the validation part


def largest_size(scenario: Scenario) -> int:
    """The most codewords that fit in a file, and whose sweep leaves a symbol for data."""
    spare = scenario.coherence_symbols - scenario.num_antennas - 1
    if spare < 1:
        raise InputError(
            f"coherence_symbols is {scenario.coherence_symbols}, so Phase 1 and one codeword leave "
            f"no symbol for data. Raise it above {scenario.num_antennas + 1}."
        )
    return min(spare, most_codewords(scenario.num_elements, scenario.group_size))


class Search:
    def __init__(self, site: Site, seed: int, stage: Stage) -> None:
        self._site, self._seed, self._stage = site, seed, stage
        self._judge = Judge(site, "validation", VALIDATION, _VALIDATION_EPISODES)
        self._first_beam = matched_beam(site, site.scenario.group_size)
        self.tried: dict[int, float] = {}  # each size's throughput after a trial

    def fitted(self, size: int | None) -> Candidate:
        trial = self._best_trial() if size is None else self._trial(size)
        streams = Streams(training_seed(self._seed, 0))
        on_step = self._stage(f"Fitting {len(trial.blocks)} codewords", FULL[0])
        full = ascend(self._site, streams, trial.blocks, trial.radio.bs_beam, FULL, on_step)
        # On a short file, the longer fit may only have learned the training part by heart.
        best = max(self._scored(*full), trial, key=_throughput)
        with_w0 = self._scored(best.blocks, self._site.radio.bs_beam)
        return best if best.throughput > _WORTH_A_BEAM * with_w0.throughput else with_w0

    def designed(self) -> dict[str, tuple[str, Radio]]:
        """The label and radio of each designed codebook: with w0, and with a beam fitted to it."""
        site, found = self._site, {}
        if steered := self._steered(site.radio.bs_beam):
            start = self._steered(matched_beam(site, 1))
            assert start is not None
            found["steered"] = steered
            found["steered_fitted_beam"] = self._with_best_beam(steered, start)
        paper = f"orthogonal, {wiring(site.scenario)}", site.radio
        found["orthogonal"] = paper
        if site.radio.on_pilots < site.scenario.coherence_symbols:
            found["orthogonal_fitted_beam"] = self._with_best_beam(paper, paper)
        return found

    def _steered(self, beam: np.ndarray) -> tuple[str, Radio] | None:
        """The best steered codebook for this beam, if a square panel can sweep one."""
        site, scenario = self._site, self._site.scenario
        if math.isqrt(scenario.num_elements) ** 2 != scenario.num_elements:
            return None
        ray, options = site.sending(beam).incoming_ray, []
        for factor in range(1, 5):
            codebook = SteeredCodebook(ray, factor)
            if codebook.size <= largest_size(scenario.replace(group_size=1)):
                options.append((f"steered, oversampling {factor}", site.playing(codebook, beam)))
        return max(options, key=self._score, default=None)

    def _with_best_beam(self, *options: tuple[str, Radio]) -> tuple[str, Radio]:
        """The best of these, and of the last after its beam has had a full fit."""
        site, (label, start) = self._site, options[-1]
        beam = ascend_beam(site, Streams(training_seed(self._seed, 0)), start, FULL)
        fitted = site.sending(beam)._replace(codebook=start.codebook)
        label, best = max(*options, (label, fitted), key=self._score)
        return f"{label}, fitted beam", best

    def _score(self, option: tuple[str, Radio]) -> float:
        return self._judge.score(option[1])

    def _best_trial(self) -> Candidate:
        largest, best = largest_size(self._site.scenario), self._trial(1)
        size = 1
        while size < largest and (
            size < _SMALL or self.tried[size] > _CLEAR_FALL * best.throughput
        ):
            size = min(2 * size, largest)
            best = max(best, self._trial(size), key=_throughput)
        between = {min(round(len(best.blocks) * 2**half), largest) for half in (-0.5, 0.5)}
        for size in sorted(between - set(self.tried)):
            best = max(best, self._trial(size), key=_throughput)
        return best

    def _trial(self, size: int) -> Candidate:
        streams = Streams(training_seed(self._seed, size))
        on_step = self._stage(f"Trying C = {size}", TRIAL[0])
        start = matched_codewords(self._site, streams, size, self._first_beam)
        trial = self._scored(*ascend(self._site, streams, start, self._first_beam, TRIAL, on_step))
        self.tried[size] = trial.throughput
        return trial

    def _scored(self, blocks: np.ndarray, beam: np.ndarray) -> Candidate:
        radio = self._site.playing(ArrayCodebook(blocks), beam)
        return Candidate(blocks, radio, self._judge.score(radio))


def wiring(scenario: Scenario) -> str:
    return "diagonal" if scenario.group_size == 1 else f"groups of {scenario.group_size}"


def _throughput(candidate: Candidate) -> float:
    return candidate.throughput
