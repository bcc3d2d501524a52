"""Builds a scenario's radio, and calibrates the paper's test for it."""

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np

from ..errors import InputError, InputWarning, count_of
from ..files.codebook_file import codewords_for, load_codebook_file
from ..physics.links.channels import Channels, DirectChannels, beamed
from ..physics.links.streams import Streams
from ..physics.one_user.beam_training import throughput
from ..physics.one_user.codebooks import (
    ArrayCodebook,
    OrthogonalCodebook,
    SteeredCodebook,
    as_played,
)
from ..physics.one_user.detection import algorithm_1
from ..physics.one_user.radio import Radio
from ..physics.panel.faults import Panel
from ..settings.keys import BEAM_KEYS
from .modelled import ModelledWorld
from .opening import open_world
from .plausibility import radio_warnings
from .scenarios import Scenario
from .sources import digests
from .world import CALIBRATION_SEED, CHUNK_VALUES, World

_SAMPLE_ROUNDS = 100
_SAMPLE_BLOCKS = 4000  # in each round; fewer when the arrays are large


def make_radio(scenario: Scenario) -> Radio:
    for key in scenario.changed(BEAM_KEYS):
        raise InputError(
            f"{key} is {getattr(scenario, key)}, but only BDRIS-Beam-v0 uses it. Beam training "
            f"serves one antenna of one user from a codebook: leave {key} out, or use "
            "BDRIS-Beam-v0."
        )
    for text in radio_warnings(scenario):
        warnings.warn(text, InputWarning, stacklevel=1)
    return _calibrated_radio(scenario, tuple(digests(scenario).items()))


@functools.lru_cache(maxsize=32)
def _calibrated_radio(scenario: Scenario, files: object) -> Radio:
    """The digests in `files` keep the cache true to a changed file."""
    world = open_world(scenario)
    radio = _agreed_radio(scenario, world)
    radio = radio._replace(codebook=as_played(radio.codebook, radio.panel))
    return radio._replace(normalized_pfa=scenario.normalized_pfa or _best_pfa(radio, world))


def _agreed_radio(scenario: Scenario, world: World) -> Radio:
    """The radio with its codebook and its BS beam, before it is calibrated."""
    elements, panel = scenario.num_elements, Panel(scenario)
    playing = functools.partial(
        Radio, scenario, world.bs_beam, world.incoming_ray, normalized_pfa=math.nan, panel=panel
    )
    if scenario.ris_codebook == "orthogonal":
        return playing(OrthogonalCodebook(elements, scenario.group_size))
    if scenario.ris_codebook == "steered":
        if not (shape := scenario.panel_shape):
            raise InputError(
                f"The steered codebook needs the panel's shape, and these channels have {elements} "
                "elements, which make no square. Set panel_columns to the elements in each row, "
                "or set ris_codebook=orthogonal."
            )
        return playing(SteeredCodebook(world.incoming_ray, shape, scenario.steered_oversampling))
    blocks, beam = _stored_codebook(scenario)
    count = int(np.clip(CHUNK_VALUES // (scenario.num_antennas * elements), 2, 256))
    sample = world.sample(Streams(CALIBRATION_SEED), count, with_h1=True)
    assert sample.H1 is not None
    feed = sample.h1e if beam is None else beamed(sample.H1, beam)
    radio = playing(ArrayCodebook(blocks, panel.fed(feed)))
    return radio if beam is None else radio.with_beam(beam, sample.H1)


def _stored_codebook(scenario: Scenario) -> tuple[np.ndarray, np.ndarray | None]:
    """The blocks of the scenario's codebook file, and its BS beam if it has one."""
    file = load_codebook_file(scenario.ris_codebook, scenario.num_elements)
    blocks, beam = codewords_for(file, scenario.num_elements).blocks, file.bs_beam
    if scenario.group_size % (size := blocks.shape[-1]):
        raise InputError(
            f"The codebook {scenario.ris_codebook} connects groups of {size} elements, which a "
            f"panel of group_size {scenario.group_size} cannot. Set group_size={size}."
        )
    if beam is not None and len(beam) != scenario.num_antennas:
        raise InputError(
            f"The codebook {scenario.ris_codebook} has a bs_beam for "
            f"{count_of(len(beam), 'antenna')}, but the BS has {scenario.num_antennas}. Fit one "
            "for this BS, or save it without bs_beam."
        )
    return blocks, beam


def _best_pfa(radio: Radio, world: World) -> float:
    """Algorithm 1 on a sample of the world."""
    scenario, streams = radio.scenario, Streams(CALIBRATION_SEED)
    take: Callable[[Streams, int], DirectChannels]
    take = functools.partial(world.sample, with_h1=radio.needs_h1)
    width = max(radio.codebook.size, scenario.num_antennas * scenario.num_elements)
    if isinstance(world, ModelledWorld) and not radio.panel.leakage:
        take, width = world.sample_direct, 16 * scenario.num_antennas
    count = min(_SAMPLE_BLOCKS, max(CHUNK_VALUES // width, 2))

    samples = []
    for _ in range(_SAMPLE_ROUNDS):
        sample = take(streams, count)
        direct = radio.phase_1(sample, streams)
        stay_off = sample.los
        if stay_off is None:
            assert isinstance(sample, Channels)
            on = throughput(scenario, radio.phase_2(sample, streams).chosen_snr(), radio.on_pilots)
            stay_off = throughput(scenario, direct.snr, radio.off_pilots) >= on - scenario.on_cost
        samples.append((direct.peak, direct.variance, stay_off))
    peak, variance, labels = map(np.concatenate, zip(*samples, strict=True))
    return algorithm_1(peak, variance, labels, scenario.num_antennas).normalized_pfa
