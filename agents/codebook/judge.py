"""Scores codebooks on held-out episodes, as the envs play them."""

import warnings
from dataclasses import replace

import numpy as np

from bdris_gym import InputWarning, Scenario

from ..baselines.catalogue import Player
from ..episodes import plan_episodes
from ..evaluation.scores import mean_interval
from ..playing import play, play_protocol
from .site import Site


class Judge:
    """Plays the same episodes of one part for every codebook, and keeps the blocks that count."""

    def __init__(self, site: Site, part: str, first_seed: int, count: int) -> None:
        scenario, self._task = site.scenario, site.task
        # A large panel plays fewer episodes, in about the same time.
        cost = max(scenario.num_elements * scenario.group_size / 2048, 1)
        self.episodes = plan_episodes(site.task, part, first_seed, max(int(count / cost), 25))
        self._counts = np.ones((len(self.episodes), self.episodes.blocks), bool)
        self.only_blocked = site.only_blocked
        if site.only_blocked and (site.world.timeline or not scenario.is_modelled):
            off = Player(site.task.switch(group_size=1), lambda observation: 0)
            los = play({"off": off}, self.episodes)["off"].los
            assert los is not None
            self.only_blocked = not self.episodes.kept(los).all()
            if self.only_blocked:
                self._counts = los == 0
            else:
                doubt = f"The {part} part has no blocked block, so its clear ones are scored."
                warnings.warn(f"{doubt} Use a longer recording.", InputWarning, stacklevel=2)

    def rates(self, scenario: Scenario, protocol: str = "always_on") -> np.ndarray:
        """(episodes, blocks) throughputs, with every pilot charged."""
        task = replace(self._task, scenario=scenario)
        return play_protocol(protocol, task, self.episodes).throughput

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
