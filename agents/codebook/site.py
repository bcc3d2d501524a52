"""The site as the fit sees it: a survey of the blocks in which the panel is needed."""

from dataclasses import replace

import numpy as np

from bdris_gym import Scenario
from bdris_gym.physics import Channels, Codebook, Radio, Streams
from bdris_gym.worlds import make_radio, open_world

from ..episodes import TUNING
from ..task import SWITCH, Task

# The most values in any one array of a batch of blocks.
_BATCH_VALUES = 2**22
# Under this share, blocked blocks are too rare to learn from.
_FEWEST_BLOCKED = 0.01
_SAMPLE_BLOCKS = 256


class Site:
    """A codebook is swept when the direct path fails, so only blocked blocks count, if known."""

    def __init__(self, given: Scenario) -> None:
        group_size = 1 if given.diagonal_only else given.group_size
        self._widest = given.num_elements * max(group_size, given.num_antennas)
        # Short episodes are quicker to score, but those of a user's world may change as they go on.
        longest = min(500 if given.world is None else 50_000, self.most_blocks(1))
        # No threshold test is made, and a fixed P̃fa saves calibrating one for each codebook.
        scenario = given.replace(
            ris_codebook="orthogonal",
            group_size=group_size,
            normalized_pfa=0.5,
            episode_blocks=min(given.episode_blocks, longest),
        )
        if scenario.is_modelled and scenario.blocked_fraction and not scenario.blockage_trace:
            scenario = scenario.replace(blocked_fraction=1)
        self.scenario, self.task = scenario, Task(SWITCH, scenario)
        self.world, self.radio = open_world(scenario), make_radio(scenario)
        self.unrounded_panel = make_radio(scenario.replace(phase_bits=None)).panel
        los = self.world.survey(Streams(TUNING), min(4096, self.most_blocks(1))).los
        self._blocked_share = 0.0 if los is None else 1 - float(los.mean())
        self.only_blocked = self._blocked_share >= _FEWEST_BLOCKED
        self.sample = self.survey(Streams(TUNING), min(_SAMPLE_BLOCKS, self.most_blocks(1)))

    def sending(self, beam: np.ndarray) -> Radio:
        """The site's radio with this BS beam."""
        assert self.sample.H1 is not None
        return self.radio.aimed(beam, self.sample.H1)

    def playing(self, codebook: Codebook, beam: np.ndarray) -> Radio:
        return self.sending(beam)._replace(codebook=self.radio.panel.playing(codebook))

    def most_blocks(self, size: int) -> int:
        """How many blocks may be swept at once with `size` codewords."""
        return max(_BATCH_VALUES // max(self._widest, size), 4)

    def survey(self, streams: Streams, count: int) -> Channels:
        """From 1 to `count` random blocks that count, out of the training part."""
        if not self.only_blocked:
            return self.world.survey(streams, count, with_h1=True)
        drawn = min(round(count / max(self._blocked_share, 0.25)), self.most_blocks(1))
        while True:
            channels = self.world.survey(streams, drawn, with_h1=True)
            assert channels.los is not None
            if len(channels.los) <= count and not channels.los.any():
                return channels  # without a copy of a fixed feed for each block
            if len(rows := np.flatnonzero(~channels.los)[:count]):
                arrays = vars(channels).items()
                return replace(channels, **{k: v[rows] for k, v in arrays if v is not None})
