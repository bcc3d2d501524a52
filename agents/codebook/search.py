"""Chooses, on the validation part, the fitted codebook's size and the best steered one."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bdris_gym import InputError, Scenario
from bdris_gym.files import most_codewords, save_codebook_file
from bdris_gym.physics import Streams
from bdris_gym.worlds import make_radio

from ..episodes import VALIDATION, training_seed
from .ascent import ascend, matched_codewords
from .judge import Judge
from .site import Site

# Steps and blocks in each. A trial comes within about 1% of a full fit, which ranks the sizes.
TRIAL, FULL = (100, 512), (400, 1024)
_VALIDATION_EPISODES = 200
# Sizes double until throughput is under this share of the best, but small ones are all tried.
_CLEAR_FALL, _SMALL = 0.97, 16

# Given a description and a number of steps, it returns what to call after each step.
Stage = Callable[[str, int], Callable[[], None]]


class Candidate(NamedTuple):
    blocks: np.ndarray
    scenario: Scenario  # the site's, with these codewords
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
    """Candidates are played from files in the folder `scratch`, just as a user's would be."""

    def __init__(self, site: Site, seed: int, scratch: Path, stage: Stage) -> None:
        self._site, self._seed, self._scratch, self._stage = site, seed, scratch, stage
        self._judge = Judge(site, "validation", VALIDATION, _VALIDATION_EPISODES)
        self.tried: dict[int, float] = {}  # each size's throughput after a trial

    def fitted(self, size: int | None) -> Candidate:
        trial = self._best_trial() if size is None else self._trial(size)
        size = len(trial.blocks)
        streams = Streams(training_seed(self._seed, 0))
        on_step = self._stage(f"Fitting {size} codewords", FULL[0])
        full = self._scored(ascend(self._site, streams, trial.blocks, *FULL, on_step), "full")
        # On a short file, the longer fit may only have learned the training part by heart.
        return max(full, trial, key=_throughput)

    def steered(self) -> Scenario | None:
        """The site with its best steered codebook, if a square panel can sweep one."""
        scenario = self._site.scenario
        if math.isqrt(scenario.num_elements) ** 2 != scenario.num_elements:
            return None
        options = []
        for factor in range(1, 5):
            steered = scenario.replace(ris_codebook="steered", steered_oversampling=factor)
            # An ideal panel builds no codewords, so it can tell the size of any codebook.
            ideal = make_radio(steered.replace(phase_bits=None, min_amplitude=1))
            if ideal.codebook.size <= largest_size(scenario.replace(group_size=1)):
                options.append(steered)
        judge = self._judge
        return max(options, key=lambda option: judge.mean(judge.rates(option)), default=None)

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
        start = matched_codewords(self._site, streams, size)
        trial = self._scored(ascend(self._site, streams, start, *TRIAL, on_step), str(size))
        self.tried[size] = trial.throughput
        return trial

    def _scored(self, blocks: np.ndarray, name: str) -> Candidate:
        path = self._scratch / f"{name}.npz"
        save_codebook_file(path, blocks, {})
        scenario = self._site.scenario.replace(ris_codebook=path)
        return Candidate(blocks, scenario, self._judge.mean(self._judge.rates(scenario)))


def _throughput(candidate: Candidate) -> float:
    return candidate.throughput
