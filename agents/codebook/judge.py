"""Scores codebooks on held-out episodes, as the envs play them."""

import warnings

import numpy as np

from bdris_gym import InputWarning
from bdris_gym.physics import Radio, Streams
from bdris_gym.worlds import open_world, run_episodes

from ..episodes import plan_episodes
from ..scores import mean_interval
from .site import Site


class Judge:
    """Plays the same episodes of one part for every codebook, and keeps the blocks that count."""

    def __init__(self, site: Site, part: str, first_seed: int, count: int) -> None:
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
                doubt = f"The {part} part has no blocked block, so its clear ones are scored."
                warnings.warn(f"{doubt} Use a longer recording.", InputWarning, stacklevel=2)

    def rates(self, radio: Radio, protocol: str = "always_on") -> np.ndarray:
        """(episodes, blocks) throughputs, with every pilot charged."""
        seeds = list(self.episodes.seeds)
        return run_episodes(protocol, radio, self._world, seeds, self._starts).throughput

    def score(self, radio: Radio) -> float:
        return self.mean(self.rates(radio))

    def counted(self, values: np.ndarray) -> np.ndarray:
        return self.episodes.kept(values)[self.episodes.kept(self._counts)]

    def mean(self, values: np.ndarray) -> float:
        return float(self.counted(values).mean())

    def margin(self, values: np.ndarray) -> float | None:
        """Half the width of the 95% interval of `mean`, if there are enough stretches for one."""
        share = self.episodes.kept(self._counts).mean()
        spread = self._counts * (values - self.mean(values)) / share
        centre, interval = mean_interval(self.episodes, spread)
        return None if interval is None else interval[1] - centre

    def _los(self, index: int) -> np.ndarray | None:
        start = self._starts and [self._starts[index]]
        episode = self._world.episodes(Streams(self.episodes.seeds[index]), start)
        return episode.take(self.episodes.blocks).los
