"""BDRIS-Track-v0. Its reports hold the rows of BDRIS-Switch-v0 too, on the same channels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import Scenario, TrackAction
from bdris_gym.envs import AGE, PEAK, SIGNIFICANCE, SINCE_SEARCH, phase_1_part, track_scenario

from ..cache import tuning
from ..episodes import TUNING
from ..playing import Rule, blocks
from ..scores import Score
from ..task import Task
from . import switch
from .record import Baseline, Played
from .thresholds import coordinate_search, tune_power_threshold, tuning_envs


@dataclass(frozen=True)
class Tracker(Rule):
    """Spends more pilots the less sure the UE is of its beam. Values are in observation units."""

    search_below: float = 1.1  # significance under which the beam counts as lost
    widen_below: float = 1.6  # … under which to probe 25 codewords and not 9
    hold_above: float = 30.0  # … above which one pilot is enough
    compare_above: float = 0.8  # peak power above which the direct link may take the data
    rest_above: float = 30.0  # … above which to stay OFF and probe nothing
    rest_for: float = 30.0  # age of the beam that ends such a rest
    search_gap: float = 0.0  # time since a search before the next may start

    action_space = spaces.Discrete(len(TrackAction))

    def act(self, observations: np.ndarray) -> np.ndarray:
        sure, peak = observations[:, SIGNIFICANCE], phase_1_part(observations)[:, PEAK]
        lost = (sure < self.search_below) & (observations[:, SINCE_SEARCH] >= self.search_gap)
        probe = np.where(sure < self.widen_below, TrackAction.WIDEN, TrackAction.REFINE)
        probe = np.where(lost, TrackAction.SEARCH, probe)
        compare = peak > self.compare_above
        action = probe + compare * (TrackAction.REFINE_OR_OFF - TrackAction.REFINE)
        action = np.where((sure > self.hold_above) & ~compare, TrackAction.HOLD, action)
        rest = (peak > self.rest_above) & (observations[:, AGE] < self.rest_for)
        return np.where(rest, TrackAction.OFF, action)


_RESTING = Tracker(rest_above=-math.inf, rest_for=math.inf)


@tuning
def tune_tracker(task: Task) -> Tracker:
    """Coordinate search over the rule's seven thresholds."""
    envs, best = tuning_envs(task, 300), -np.inf
    seen = actions = np.empty(0)  # of the best rule so far, in all blocks

    def reward(rule: Tracker) -> float:
        nonlocal best, seen, actions
        if len(seen) and np.array_equal(rule.act(seen), actions):  # it need not be played
            return best
        steps = blocks(rule, envs, TUNING, {"keep": True})
        met, rewards = zip(*((step["seen"], step["reward"]) for step in steps), strict=True)
        if (mean := float(np.mean(rewards))) > best:
            best, seen = mean, np.concatenate(met)
            actions = rule.act(seen)
        return mean

    reward(Tracker())
    # Candidates follow what the UE sees in this scenario; −30 and 30 switch a clause on or off.
    shares = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 0.95]
    sure = [-30, *np.quantile(seen[:, SIGNIFICANCE], shares), 30]
    peak = [-30, *np.quantile(phase_1_part(seen)[:, PEAK], shares), 30]
    waits = [0, *np.log10([1.5, 2.5, 4.5, 8.5, 20.5]), 30]
    candidates = {
        "search_below": sure,
        "widen_below": sure,
        "compare_above": peak,
        "rest_above": peak,
        "rest_for": waits,
        "search_gap": waits,
        "hold_above": sure,
    }
    return coordinate_search(Tracker(), candidates, reward, give_up=0.004)


def _paper_task(task: Task) -> Task:
    """BDRIS-Switch-v0 with the paper's codebook."""
    groups = 1 if task.scenario.diagonal_only else task.scenario.group_size
    grid = Scenario().steered_oversampling  # another would be warned of as idle
    return task.switch(ris_codebook="orthogonal", group_size=groups, steered_oversampling=grid)


def _best_grid(task: Task) -> Task:
    """A full sweep pays for every beam, so it gets the steered grid that serves it best."""
    factors = range(1, task.scenario.steered_oversampling + 1)
    grids = [task.switch(steered_oversampling=factor) for factor in factors]
    return max(grids, key=lambda grid: tune_power_threshold(grid)[1])


def _sweeping(
    suffix: str, where: Callable[[Task], Task], exists: Callable[[Scenario], bool]
) -> dict[str, Baseline]:
    """The two rules of BDRIS-Switch-v0, as they sweep the whole of this env's codebook."""
    return {
        f"{name}_{suffix}": replace(switch.BASELINES[name], where=where, exists=exists)
        for name in ("neyman_pearson", "power_threshold")
    }


_BASELINES = {
    "neyman_pearson": replace(switch.BASELINES["neyman_pearson"], where=_paper_task),
    "always_off": Baseline(tune=lambda task: _RESTING),
    **{
        name: replace(switch.BASELINES[name], where=_paper_task)
        for name in ("always_on", "power_threshold", "hysteresis")
    },
    **_sweeping("steered", _best_grid, lambda scenario: scenario.ris_codebook == "steered"),
    **_sweeping(
        "own_codebook",
        Task.switch,
        lambda scenario: scenario.ris_codebook not in ("orthogonal", "steered"),
    ),
    "tracker": Baseline(tune=tune_tracker),
    "oracle": switch.BASELINES["oracle"],
    "best_codeword": switch.protocol("best_codeword"),
    "always_on_protocol": switch.BASELINES["always_on_protocol"],
    "perfect_csi": switch.protocol("perfect_csi"),
}


def _score(played: Played, name: str, common: Score) -> Score:
    score = switch.pilot_score("best_codeword", played, name, common)
    mean, interval = played.lead(name, "tracker")
    return replace(score, tracker_difference=mean, tracker_difference_interval=interval)


def _legend(scenario: Scenario) -> str:
    note = " in groups of one, since this panel is diagonal" if scenario.diagonal_only else ""
    return switch.LEGEND.format(codebook=f"orthogonal{note}", bound="best_codeword")


# A probe pays off within a few blocks, so a short horizon learns best.
_SHARED = {"steps": 6_000_000, "n_envs": 256, "gamma": 0.7}
_SHARED |= {"validate_every": 400_000, "validation_episodes": 400}
_TUNED: dict[str, dict[str, Any]] = {
    "ppo": {"n_steps": 100, "batch_size": 3200, "gae_lambda": 0.95, "ent_coef": 0.01},
    "dqn": {"train_freq": 1, "exploration_final_eps": 0.05, "target_update_interval": 50_000},
    "sac": {"batch_size": 512, "train_freq": 1},  # under a wrapper with continuous actions
    "td3": {"batch_size": 512, "train_freq": 1},
}

RECORD = replace(
    switch.RECORD,
    id="BDRIS-Track-v0",
    load_scenario=track_scenario,
    continuous_mode=None,
    baselines=_BASELINES,
    rival="tracker",
    gap=("neyman_pearson", "best_codeword"),
    score=_score,
    legend=_legend,
    defaults=lambda algo, scenario: _SHARED | _TUNED[algo] if algo in _TUNED else {},
)
