"""Builds a scenario's world and its calibrated radio."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning, unknown
from ..files.blockage_trace import load_blockage_trace
from ..files.channel_format import ChannelFile
from ..files.channel_reader import load_channel_file
from ..files.codebook_file import load_codebook_file
from ..files.doubts import doubts
from ..physics.beam_training import throughput
from ..physics.codebooks import ArrayCodebook, Codebook, OrthogonalCodebook, SteeredCodebook
from ..physics.detection import algorithm_1
from ..physics.draws import Streams
from ..physics.links import Channels, DirectChannels
from ..physics.panel import Panel
from ..physics.radio import Radio
from ..settings.keys import BEAM_KEYS, DESIGNED_CODEBOOKS
from .modelled import ModelledWorld
from .own import OwnWorld
from .recorded import RecordedWorld
from .scenarios import Scenario
from .timeline import PARTS
from .world import CHUNK_VALUES, SURVEY_SEED, World

_SURVEY_ROUNDS = 100
_SURVEY_BLOCKS = 4000  # in each round; fewer when the arrays are large


def open_world(scenario: Scenario, part: str = "train") -> World:
    """`part` picks the share of a channel file or trace to play. Other worlds have none."""
    if part not in PARTS:
        raise unknown("part", part, PARTS)
    for doubt in file_doubts(scenario):
        warnings.warn(doubt, InputWarning, stacklevel=1)
    if file := channel_file(scenario):
        return RecordedWorld(scenario, file, part)
    return ModelledWorld(scenario, part) if scenario.world is None else OwnWorld(scenario)


def file_doubts(scenario: Scenario) -> list[str]:
    """What looks wrong in the scenario's channel file or blockage trace, if it has one."""
    if file := channel_file(scenario):
        return [f"{scenario.channels}: {doubt}" for doubt in doubts(file, scenario)]
    trace = scenario.blockage_trace
    return list(load_blockage_trace(trace).doubts) if trace else []


def make_radio(scenario: Scenario) -> Radio:
    for key in scenario.changed(BEAM_KEYS):
        raise InputError(
            f"{key} is {getattr(scenario, key)}, but only BDRIS-Beam-v0 uses it. Beam training "
            f"serves one antenna of one user from a codebook: leave {key} out, or use "
            "BDRIS-Beam-v0."
        )
    return _calibrated_radio(scenario, tuple(digests(scenario).items()))


def digests(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each file that a key names, and of a few blocks of a user's world."""
    sources: dict[str, Any] = {"channels": channel_file(scenario), "world": scenario.world}
    if scenario.ris_codebook not in DESIGNED_CODEBOOKS:
        sources["ris_codebook"] = load_codebook_file(scenario.ris_codebook)
    if scenario.blockage_trace:
        sources["blockage_trace"] = load_blockage_trace(scenario.blockage_trace)
    return {key: source.digest for key, source in sources.items() if source is not None}


def users_on_offer(scenario: Scenario) -> int:
    """How many users the scenario's channel file or world holds."""
    file = channel_file(scenario)
    return file.h.shape[1] if file else scenario.world.sizes[0]


def channel_file(scenario: Scenario) -> ChannelFile | None:
    return None if scenario.channels is None else load_channel_file(scenario.channels)


@functools.lru_cache(maxsize=32)
def _calibrated_radio(scenario: Scenario, files: object) -> Radio:
    """The digests in `files` keep the cache true to a changed file."""
    world = open_world(scenario)
    panel = Panel(scenario)
    codebook = panel.playing(_make_codebook(scenario, world, panel))
    radio = Radio(scenario, world.bs_beam, world.incoming_ray, codebook, math.nan, panel)
    return radio._replace(normalized_pfa=scenario.normalized_pfa or _best_pfa(radio, world))


def _make_codebook(scenario: Scenario, world: World, panel: Panel) -> Codebook:
    elements, group_size = scenario.num_elements, scenario.group_size
    if scenario.ris_codebook == "orthogonal":
        return OrthogonalCodebook(elements, group_size)
    if scenario.ris_codebook == "steered":
        if math.isqrt(elements) ** 2 != elements:
            raise InputError(
                f"The steered codebook needs a square panel, but these channels have {elements} "
                "elements. Set ris_codebook=orthogonal, or give a codebook file."
            )
        return SteeredCodebook(world.incoming_ray, scenario.steered_oversampling)
    blocks = load_codebook_file(scenario.ris_codebook).blocks
    groups, size = blocks.shape[1:3]
    if groups * size != elements:
        raise InputError(
            f"The codebook {scenario.ris_codebook} is for {groups * size} elements, but the panel "
            f"has {elements}. Change num_elements, or save the codewords along the first axis."
        )
    if group_size % size:
        raise InputError(
            f"The codebook {scenario.ris_codebook} connects groups of {size} elements, which a "
            f"panel of group_size {group_size} cannot. Set group_size={size}."
        )
    count = int(np.clip(CHUNK_VALUES // (scenario.num_antennas * elements), 2, 256))
    return ArrayCodebook(blocks, panel.fed(world.survey(Streams(SURVEY_SEED), count).h1e))


def _best_pfa(radio: Radio, world: World) -> float:
    """Algorithm 1 on a survey of the world."""
    scenario, streams = radio.scenario, Streams(SURVEY_SEED)
    take: Callable[[Streams, int], DirectChannels]
    take = functools.partial(world.survey, with_h1=radio.needs_h1)
    width = max(radio.codebook.size, scenario.num_antennas * scenario.num_elements)
    if isinstance(world, ModelledWorld) and not radio.needs_h1:
        take, width = world.survey_direct, 16 * scenario.num_antennas
    count = min(_SURVEY_BLOCKS, max(CHUNK_VALUES // width, 2))

    samples = []
    for _ in range(_SURVEY_ROUNDS):
        survey = take(streams, count)
        direct = radio.phase_1(survey, streams)
        stay_off = survey.los
        if stay_off is None:
            assert isinstance(survey, Channels)
            on = throughput(scenario, radio.phase_2(survey, streams).chosen_snr(), radio.on_pilots)
            stay_off = throughput(scenario, direct.snr, radio.off_pilots) >= on - scenario.on_cost
        samples.append((direct.peak, direct.variance, stay_off))
    peak, variance, labels = map(np.concatenate, zip(*samples, strict=True))
    return algorithm_1(peak, variance, labels, scenario.num_antennas).normalized_pfa
