"""The files and the code of a user's that a scenario names."""

from typing import Any

from ..files.channel_format import ChannelFile
from ..files.channel_reader import load_channel_file
from ..files.codebook_file import load_codebook_file
from ..settings.keys import DESIGNED_CODEBOOKS
from .modelled import trace_of
from .scenarios import Scenario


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
