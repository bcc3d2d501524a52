"""Builds a scenario's world and its calibrated radio."""

import functools
import math
import warnings

import numpy as np

from ..errors import InputError, InputWarning, unknown
from ..files.channel_format import ChannelFile
from ..files.channel_reader import load_channel_file
from ..files.doubts import doubts
from ..physics.beam_training import phase_1, throughput
from ..physics.codebooks import Codebook, OrthogonalCodebook, SteeredCodebook
from ..physics.detection import algorithm_1
from ..physics.draws import Stream, Streams
from ..physics.links import Channels
from ..physics.radio import Radio
from .modelled import ModelledWorld
from .recorded import PARTS, RecordedWorld, part_blocks
from .scenarios import Scenario
from .world import CHUNK_VALUES, World

_CALIBRATION_SEED = 2**59  # apart from the episodes of any report
_SURVEY_ROUNDS = 100
_SURVEY_BLOCKS = 4000  # in each round; fewer when the arrays are large


def open_world(scenario: Scenario, part: str = "train") -> World:
    """`part` picks the share of a channel file to play. The model has no parts."""
    if part not in PARTS:
        raise unknown("part", part, PARTS)
    file = channel_file(scenario)
    if file is None:
        return ModelledWorld(scenario)
    world = RecordedWorld(scenario, file, part_blocks(file, part))
    for doubt in file_doubts(scenario):
        warnings.warn(doubt, InputWarning, stacklevel=1)
    return world


def file_doubts(scenario: Scenario) -> list[str]:
    """What looks wrong in the scenario's channel file, if it has one."""
    file = channel_file(scenario)
    if file is None:
        return []
    return [f"{scenario.channels}: {doubt}" for doubt in doubts(file, scenario)]


def make_radio(scenario: Scenario, world: World) -> Radio:
    pfa = scenario.normalized_pfa
    if pfa is None:
        file = channel_file(scenario)
        pfa = _calibrated_pfa(scenario, None if file is None else file.digest)
    return Radio(scenario, world.bs_beam, _make_codebook(scenario, world), pfa)


def channel_file(scenario: Scenario) -> ChannelFile | None:
    return None if scenario.channels is None else load_channel_file(scenario.channels)


def _make_codebook(scenario: Scenario, world: World) -> Codebook:
    elements = scenario.num_elements
    if scenario.ris_codebook == "orthogonal":
        return OrthogonalCodebook(elements, scenario.group_size)
    if math.isqrt(elements) ** 2 != elements:
        raise InputError(
            f"The steered codebook needs a square panel, but the channel file has {elements} "
            "elements. Set ris_codebook=orthogonal."
        )
    return SteeredCodebook(world.incoming_ray, scenario.steered_oversampling)


@functools.lru_cache(maxsize=256)
def _calibrated_pfa(scenario: Scenario, file_digest: str | None) -> float:
    """Algorithm 1 on a survey of the world. The digest keeps the cache true to a changed file."""
    world, streams = open_world(scenario), Streams(_CALIBRATION_SEED)
    radio = Radio(scenario, world.bs_beam, _make_codebook(scenario, world), math.nan)
    width = 16 * scenario.num_antennas
    if file_digest is not None:
        width = max(radio.codebook.size, scenario.num_antennas * scenario.num_elements)
    count = min(_SURVEY_BLOCKS, max(CHUNK_VALUES // width, 2))

    samples = []
    for _ in range(_SURVEY_ROUNDS):
        survey = world.survey(streams, count)
        direct = phase_1(scenario, survey, streams[Stream.BEAM_NOISE])
        stay_off = survey.los
        if stay_off is None:
            assert isinstance(survey, Channels)
            on = throughput(scenario, radio.phase_2(survey, streams).chosen_snr(), radio.on_pilots)
            stay_off = throughput(scenario, direct.snr, radio.off_pilots) >= on - scenario.on_cost
        samples.append((direct.peak, direct.variance, stay_off))
    peak, variance, labels = map(np.concatenate, zip(*samples, strict=True))
    return algorithm_1(peak, variance, labels, scenario.num_antennas).normalized_pfa
