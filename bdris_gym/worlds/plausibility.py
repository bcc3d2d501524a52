"""What looks wrong in a scenario, though it can be played."""

import functools

import numpy as np

from ..errors import InputError
from ..files.codebook_file import codewords_for, load_codebook_file
from ..files.plausibility import antenna_warnings, channel_warnings
from ..physics.links.motion import places
from ..physics.links.rician import path_loss_laws
from ..settings.keys import DESIGNED_CODEBOOKS
from .flaws import flaws
from .modelled import trace_of
from .own import LONGEST_SAMPLED
from .scenarios import Scenario
from .sites import site_differences
from .sources import channel_file

_NEAR_FIELD_DB = 0.5
_LONGEST_SHAPE = 4  # columns for each row, of a panel whose shape the user did not choose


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
    laws, shares = path_loss_laws(scenario), (np.indices((8, 8, 8)).reshape(3, -1).T + 0.5) / 8

    def loss_db(link: str, ends: np.ndarray) -> float:
        _, floor_m, _, exponent = laws[link]
        distances = np.linalg.norm(ends - scenario.ris_position, axis=1) + 1e-9
        return float(10 * exponent * np.log10(np.maximum(floor_m / distances, 1)).mean())

    bs = np.array([scenario.bs_position])
    return loss_db("access", places(scenario, shares)) + loss_db("feed", bs)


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
