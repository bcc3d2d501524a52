"""Builds a scenario's world and its calibrated radio."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning, count_of, unknown
from ..files.channel_format import ChannelFile
from ..files.channel_reader import load_channel_file
from ..files.codebook_file import codewords_for, load_codebook_file
from ..files.plausibility import antenna_warnings, channel_warnings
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
from ..settings.keys import BEAM_KEYS, DESIGNED_CODEBOOKS
from .flaws import flaws
from .modelled import ModelledWorld, trace_of
from .own import LONGEST_SAMPLED, OwnWorld
from .recorded import RecordedWorld
from .scenarios import Scenario
from .sites import site_differences
from .timeline import PARTS
from .world import CALIBRATION_SEED, CHUNK_VALUES, World

_SAMPLE_ROUNDS = 100
_SAMPLE_BLOCKS = 4000  # in each round; fewer when the arrays are large
_NEAR_FIELD_DB = 0.5
_LONGEST_SHAPE = 4  # columns for each row, of a panel whose shape the user did not choose


def open_world(scenario: Scenario, part: str = "train") -> World:
    """`part` picks the share of a channel file or trace to play. Other worlds have none."""
    if part not in PARTS:
        raise unknown("part", part, PARTS)
    _keep_freed_memory()
    for text in world_warnings(scenario):
        warnings.warn(text, InputWarning, stacklevel=1)
    if file := channel_file(scenario):
        return RecordedWorld(scenario, file, part)
    return ModelledWorld(scenario, part) if scenario.world is None else OwnWorld(scenario)


@functools.cache
def _keep_freed_memory() -> None:
    """Has glibc keep a chunk's worth of freed memory, as it does after freeing this much once.

    Otherwise it pays a page fault for each page that it takes again, and a block costs up to a
    third more. The array is never written to, so it takes addresses and no memory.
    """
    np.empty(2**25 - 2**16, np.uint8)


def world_warnings(scenario: Scenario) -> list[str]:
    """What looks wrong in the scenario's noise, panel, channel file, trace or world."""
    found = [flaw.text for flaw in flaws(scenario)]  # which only a stored run can have
    rows, columns = scenario.panel_shape or (1, 1)
    if scenario.panel_columns is None and columns > _LONGEST_SHAPE * rows:
        found.append(
            f"A panel of {scenario.num_elements} elements is at best {rows} × {columns}, which is "
            f"long and thin. Choose another size or, if you mean that shape, ignore this or set "
            f"panel_columns={columns}."
        )
    if scenario.is_modelled and (loss_db := _near_field_loss_db(scenario)) > _NEAR_FIELD_DB:
        found.append(
            f"The panel is {max(rows, columns) * scenario.wavelength_m / 2:.2g} m long, and the "
            "far-field model takes no distance from it to be shorter. That weakens its paths by "
            f"{loss_db:.1f} dB on average, so more elements gain less than M² here. Move the "
            "region away from the panel, or use a squarer one or a higher carrier_hz."
        )
    if file := channel_file(scenario):
        found += [f"{scenario.channels}: {text}" for text in channel_warnings(file, scenario)]
    if scenario.blockage_trace:
        found += trace_of(scenario).warnings
    if scenario.world is not None and scenario.episode_blocks > LONGEST_SAMPLED:
        found.append(
            f"The world {scenario.world} is calibrated on the first {LONGEST_SAMPLED:,} blocks of "
            "its episodes. If later ones differ, give a channel file of them instead."
        )
    return found


@functools.lru_cache(maxsize=32)
def _near_field_loss_db(scenario: Scenario) -> float:
    """What the floor on distances takes from the path through the panel, over the UE's region."""
    side_m = max(scenario.panel_shape or ()) * scenario.wavelength_m / 2
    shares = (np.indices((8, 8, 8)).reshape(3, -1).T + 0.5) / 8
    places = scenario.region_min + shares * np.subtract(scenario.region_max, scenario.region_min)

    def loss_db(ends: np.ndarray) -> float:
        distances = np.linalg.norm(ends - scenario.ris_position, axis=1) + 1e-9
        return float(20 * np.log10(np.maximum(side_m / distances, 1)).mean())

    return loss_db(places) + loss_db(np.array([scenario.bs_position]))


def radio_warnings(scenario: Scenario) -> list[str]:
    """What looks wrong in the scenario's files for beam training alone."""
    found = [f"{scenario.ris_codebook}: {text}" for text in _codebook_warnings(scenario)]
    if file := channel_file(scenario):
        found += [f"{scenario.channels}: {text}" for text in antenna_warnings(file)]
    return found


def _codebook_warnings(scenario: Scenario) -> list[str]:
    if scenario.ris_codebook in DESIGNED_CODEBOOKS:
        return []
    try:
        file = load_codebook_file(scenario.ris_codebook, scenario.num_elements)
        layout = codewords_for(file, scenario.num_elements).warning
    except InputError:  # which `make_radio` raises, if the codebook is to be played
        return []
    found, record = [layout] if layout else [], file.fitted_to
    if record and (keys := site_differences(record["scenario"], scenario, record["sha256"])):
        found.append(
            f"This codebook was fitted at another site, which differs in {', '.join(keys)}. It "
            "may serve this one far worse. Fit one here with bdris-codebook."
        )
    return found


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


def digests(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each file that a key names, and of a few blocks of a user's world."""
    sources: dict[str, Any] = {"channels": channel_file(scenario), "world": scenario.world}
    if scenario.ris_codebook not in DESIGNED_CODEBOOKS:
        sources["ris_codebook"] = load_codebook_file(scenario.ris_codebook, scenario.num_elements)
    if scenario.blockage_trace:
        sources["blockage_trace"] = trace_of(scenario)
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
