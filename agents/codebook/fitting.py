"""`fit_codebook`: fits codewords and beams, picks among them on validation, and saves the best."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bdris_gym import InputError, InputWarning, Scenario, __version__, load_scenario
from bdris_gym.errors import count_of, name_of, whole_number
from bdris_gym.files import check_codebook_path, most_codewords, save_codebook_file
from bdris_gym.output.files import make_writable_folder, optional_picture, write_bytes
from bdris_gym.output.progress import Progress
from bdris_gym.physics import ArrayCodebook, Radio, SteeredCodebook, Streams
from bdris_gym.worlds import ScenarioSource, make_radio, warn_of_idle_keys

from ..play.episodes import MAX_SEED, VALIDATION, training_seed
from ..play.task import RECORDING_KEYS
from ..play.threads import one_thread
from .ascent import improve_beam, improve_codebook, matched_beam, matched_codewords
from .comparison import CodebookFit, fit_warnings, picture, score_codebooks
from .site import Judge, SiteSampler

# Steps and blocks in each. A short fit comes within about 1% of a full one, which ranks the sizes.
SHORT, FULL = (100, 512), (400, 1024)
_VALIDATION_EPISODES = 200
# Sizes double until throughput is under this share of the best, but small ones are all tried.
_CLEAR_FALL, _SMALL = 0.97, 16
# With w0, an env need not draw the whole feed, and so is faster. Another beam must gain this much.
_WORTH_A_BEAM = 1.002

# Given a description and a number of steps, it returns what to call after each step.
Stage = Callable[[str, int], Callable[[], None]]


def fit_codebook(
    out: str | os.PathLike[str],
    scenario: ScenarioSource = None,
    *,
    size: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    show_progress: bool = True,
    **changes: Any,
) -> CodebookFit:
    """Fits codewords and a BS beam to a survey of a site, and saves them for `ris_codebook=out`.

    Args:
        out: a .npz or .mat file. The picture goes beside it, with .png added to the name.
        size: the number of codewords, C. By default, the best on the validation part.
        seed: the same one gives the same file.
        overwrite: whether to replace the file and the picture if they exist.
        changes: any scenario key, `world` included.

    Returns:
        The codewords, the beam, and their held-out throughput beside the designed codebooks'.
    """
    path, seed = Path(out).expanduser(), whole_number("seed", seed, 0, MAX_SEED)
    given = load_scenario(scenario, **changes)
    _check_out(path, given, overwrite)
    warn_of_idle_keys(given)
    site = SiteSampler(given)
    largest = _largest_size(site.scenario)
    size = None if size is None else whole_number("size", size, 1, largest)
    make_writable_folder(path.parent)
    with one_thread(), Progress(show_progress) as progress:
        progress.begin("Surveying")

        def stage(description: str, steps: int) -> Callable[[], None]:
            progress.begin(description, steps)
            return progress.advance

        search = _Search(site, seed, stage)
        best, record = search.fitted(size), _record(site, given, seed)
        save_codebook_file(path, best.codebook.blocks(), best.bs_beam, record, overwrite)
        stage("Comparing", 0)
        # It is scored as read from the file, just as its user will play it.
        saved = f"fitted, {site.wiring}", make_radio(site.scenario.replace(ris_codebook=path))
        fit = score_codebooks(site, {"fitted": saved} | search.designed(), search.tried)
        with optional_picture(picture_path(path).name):
            write_bytes(picture_path(path), picture(fit))
    for text in fit_warnings(site, fit):
        warnings.warn(text, InputWarning, stacklevel=3)
    return fit


@dataclass(order=True)
class _Candidate:
    throughput: float  # on the validation part
    radio: Radio = field(compare=False)
    label: str = field(compare=False)


class _Search:
    def __init__(self, site: SiteSampler, seed: int, stage: Stage) -> None:
        self._site, self._seed, self._stage = site, seed, stage
        self._judge = Judge(site, "validation", VALIDATION, _VALIDATION_EPISODES)
        self._first_beam = matched_beam(site, site.scenario.group_size)
        self.tried: dict[int, float] = {}  # each size's throughput after a short fit

    def fitted(self, size: int | None) -> Radio:
        site, short = self._site, self._best_short_fit() if size is None else self._short_fit(size)
        start = short.radio.codebook.blocks(), short.radio.bs_beam
        on_step = self._stage(f"Fitting {count_of(len(start[0]), 'codeword')}", FULL[0])
        blocks, beam = improve_codebook(site, self._streams(0), *start, FULL, on_step)
        # On a short file, the longer fit may only have learned the training part by heart.
        best = max(self._scored(site.playing(ArrayCodebook(blocks), beam)), short)
        with_w0 = self._scored(site.radio._replace(codebook=best.radio.codebook))
        return (best if best.throughput > _WORTH_A_BEAM * with_w0.throughput else with_w0).radio

    def designed(self) -> dict[str, tuple[str, Radio]]:
        """The label and radio of each designed codebook: with w0, and with a beam fitted to it."""
        site, found = self._site, {}
        if options := self._steered(site.radio.bs_beam):
            steered, start = max(options), max(self._steered(matched_beam(site, 1)))
            found["steered"] = steered.label, steered.radio
            found["steered_fitted_beam"] = self._with_fitted_beam(start, steered)
        found["orthogonal"] = label, _ = f"orthogonal, {site.wiring}", site.radio
        if site.radio.on_pilots < site.scenario.coherence_symbols:
            found["orthogonal_fitted_beam"] = self._with_fitted_beam(
                self._scored(site.radio, label)
            )
        return found

    def _best_short_fit(self) -> _Candidate:
        largest, best, size = _largest_size(self._site.scenario), self._short_fit(1), 1
        while size < largest and (
            size < _SMALL or self.tried[size] > _CLEAR_FALL * best.throughput
        ):
            size = min(2 * size, largest)
            best = max(best, self._short_fit(size))
        between = {min(round(best.radio.codebook.size * 2**half), largest) for half in (-0.5, 0.5)}
        return max([best, *map(self._short_fit, sorted(between - set(self.tried)))])

    def _short_fit(self, size: int) -> _Candidate:
        site, streams = self._site, self._streams(size)
        on_step = self._stage(f"Trying C = {size}", SHORT[0])
        start = matched_codewords(site, streams, size, self._first_beam)
        blocks, beam = improve_codebook(site, streams, start, self._first_beam, SHORT, on_step)
        short = self._scored(site.playing(ArrayCodebook(blocks), beam))
        self.tried[size] = short.throughput
        return short

    def _steered(self, beam: np.ndarray) -> list[_Candidate]:
        """The steered codebooks for this beam that a panel of known shape can sweep."""
        site, scenario = self._site, self._site.scenario
        if not (shape := scenario.panel_shape):
            return []
        ray = site.sending(beam).incoming_ray
        largest = _largest_size(scenario.replace(group_size=1))
        return [
            self._scored(site.playing(codebook, beam), f"steered, oversampling {factor}")
            for factor in range(1, 5)
            if (codebook := SteeredCodebook(ray, shape, factor)).size <= largest
        ]

    def _with_fitted_beam(self, start: _Candidate, *others: _Candidate) -> tuple[str, Radio]:
        """`start` after its beam has had a full fit, unless it or another did better without."""
        beam = improve_beam(self._site, self._streams(0), start.radio, FULL)
        radio = self._site.sending(beam)._replace(codebook=start.radio.codebook)
        best = max(*others, start, self._scored(radio, start.label))
        return f"{best.label}, fitted beam", best.radio

    def _scored(self, radio: Radio, label: str = "") -> _Candidate:
        return _Candidate(self._judge.mean(self._judge.rates(radio)), radio, label)

    def _streams(self, number: int) -> Streams:
        return Streams(training_seed(self._seed, number))


def _largest_size(scenario: Scenario) -> int:
    """The most codewords that fit in a file, and whose sweep leaves a symbol for data."""
    spare = scenario.coherence_symbols - scenario.num_antennas - 1
    if spare < 1:
        raise InputError(
            f"coherence_symbols is {scenario.coherence_symbols}, so Phase 1 and one codeword leave "
            f"no symbol for data. Raise it above {scenario.num_antennas + 1}."
        )
    return min(spare, most_codewords(scenario.num_elements, scenario.group_size))


def picture_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.png")


def _check_out(path: Path, scenario: Scenario, overwrite: bool) -> None:
    if scenario.channels and path.resolve() == Path(scenario.channels):
        raise InputError(f"{path} is the channel file. Choose another --out.")
    check_codebook_path(path, overwrite)
    if picture_path(path).exists() and not overwrite:
        raise InputError(f"{picture_path(path)} exists. Add --overwrite, or choose another --out.")


def _record(site: SiteSampler, given: Scenario, seed: int) -> dict[str, Any]:
    """Files go by name and digest, so that the record does not depend on where they lay."""
    keys = given.model_dump(mode="json", exclude={"ris_codebook"})
    keys |= {key: Path(keys[key]).name for key in RECORDING_KEYS if keys[key]}
    if given.world is not None:
        keys["world"] = name_of(given.world)
    return {
        "scenario": keys,
        "sha256": dict(site.task.digests),
        "seed": seed,
        "version": __version__,
    }
