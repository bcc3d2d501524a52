"""The site as the fit sees it: a survey to learn from, and held-out episodes to be scored on."""

import warnings
from dataclasses import replace

import numpy as np

from bdris_gym import InputWarning, Scenario
from bdris_gym.physics import Channels, Codebook, Radio, Streams, as_played
from bdris_gym.worlds import make_radio, open_world, run_episodes

from ..envs.switch.pilots import SWITCH
from ..play.episodes import TUNING, plan_episodes
from ..play.task import Task, tuning_length

# The most values in any one array of a batch of blocks.
_BATCH_VALUES = 2**22
# Under this share, blocked blocks are too rare to learn from.
_FEWEST_BLOCKED = 0.01
_SAMPLE_BLOCKS = 256


class SiteSampler:
    """A codebook is swept when the direct path fails, so only blocked blocks count, if known."""

    def __init__(self, given: Scenario) -> None:
        group_size = 1 if given.diagonal_only else given.group_size
        self._widest = given.num_elements * max(group_size, given.num_antennas)
        # No threshold test is made, and a fixed P̃fa saves calibrating one for each codebook.
        scenario = given.replace(
            ris_codebook="orthogonal",
            group_size=group_size,
            normalized_pfa=0.5,
            episode_blocks=min(tuning_length(given), self.most_blocks(1)),
        )
        if scenario.is_modelled and scenario.blocked_fraction and not scenario.blockage_trace:
            scenario = scenario.replace(blocked_fraction=1)
        self.scenario, self.task = scenario, Task(SWITCH, scenario)
        self.world, self.radio = open_world(scenario), make_radio(scenario)
        self.unrounded_panel = make_radio(scenario.replace(phase_bits=None)).panel
        los = self.world.sample(Streams(TUNING), min(4096, self.most_blocks(1))).los
        self._blocked_share = 0.0 if los is None else 1 - float(los.mean())
        self.only_blocked = self._blocked_share >= _FEWEST_BLOCKED
        self.wiring = "diagonal" if group_size == 1 else f"groups of {group_size}"
        self.sample = self.survey(Streams(TUNING), min(_SAMPLE_BLOCKS, self.most_blocks(1)))

    def sending(self, beam: np.ndarray) -> Radio:
        """The site's radio with this BS beam."""
        assert self.sample.H1 is not None
        return self.radio.with_beam(beam, self.sample.H1)

    def playing(self, codebook: Codebook, beam: np.ndarray) -> Radio:
        return self.sending(beam)._replace(codebook=as_played(codebook, self.radio.panel))

    def most_blocks(self, size: int) -> int:
        """How many blocks may be swept at once with `size` codewords."""
        return max(_BATCH_VALUES // max(self._widest, size), 4)

    def survey(self, streams: Streams, count: int) -> Channels:
        """From 1 to `count` random blocks that count, out of the training part."""
        if not self.only_blocked:
            return self.world.sample(streams, count, with_h1=True)
        drawn = min(round(count / max(self._blocked_share, 0.25)), self.most_blocks(1))
        while True:
            channels = self.world.sample(streams, drawn, with_h1=True)
            assert channels.los is not None
            if len(channels.los) <= count and not channels.los.any():
                return channels  # without a copy of a fixed feed for each block
            if len(rows := np.flatnonzero(~channels.los)[:count]):
                arrays = vars(channels).items()
                return replace(channels, **{k: v[rows] for k, v in arrays if v is not None})


class Judge:
    """Plays the same episodes of one part for every codebook, and keeps the blocks that count."""

    def __init__(self, site: SiteSampler, part: str, first_seed: int, count: int) -> None:
        scenario = site.scenario
        # With a large panel or long episodes it plays fewer, in about the same time.
        cost = max(scenario.num_elements * scenario.group_size / 2048, 1)
        cost *= max(scenario.episode_blocks / 500, 1)
        self.episodes = plan_episodes(site.task, part, first_seed, max(int(count / cost), 25))
        self._world, starts = open_world(scenario, part), self.episodes.first_block
        self._starts = None if starts is None else starts.tolist()
        self._counts = np.ones((len(self.episodes), self.episodes.blocks), bool)
        self.only_blocked = site.only_blocked
        if site.only_blocked and (site.world.timeline or not scenario.is_modelled):
            los = np.array([self._los(index) for index in range(len(self.episodes))])
            self.only_blocked = not self.episodes.kept(los).all()
            if self.only_blocked:
                self._counts = ~los
            else:
                text = f"The {part} part has no blocked block, so its clear ones are scored."
                warnings.warn(f"{text} Use a longer recording.", InputWarning, stacklevel=2)

    def rates(self, radio: Radio, protocol: str = "always_on") -> np.ndarray:
        """(episodes, blocks) throughputs, with every pilot charged."""
        seeds = list(self.episodes.seeds)
        return run_episodes(protocol, radio, self._world, seeds, self._starts).throughput

    def counted(self, values: np.ndarray) -> np.ndarray:
        return self.episodes.kept(values)[self.episodes.kept(self._counts)]

    def mean(self, values: np.ndarray) -> float:
        return float(self.counted(values).mean())

    def margin(self, values: np.ndarray) -> float | None:
        """Half the width of the 95% interval of `mean`, if there are enough stretches for one."""
        share = self.episodes.kept(self._counts).mean()
        spread = self._counts * (values - self.mean(values)) / share
        centre, interval = self.episodes.mean_interval(spread)
        return None if interval is None else interval[1] - centre

    def _los(self, index: int) -> np.ndarray | None:
        start = self._starts and [self._starts[index]]
        episode = self._world.episodes(Streams(self.episodes.seeds[index]), start)
        return episode.take(self.episodes.blocks).los
