"""`tracker`, the hand-written policy of BDRIS-Track-v0, and how it is tuned."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import TrackAction
from bdris_gym.envs import Layout, size_of, track_layout
from bdris_gym.physics import BEAM_SMOOTHING

from ...play.cache import tuning
from ...play.episodes import TUNING
from ...play.loop import Rule, blocks
from ...play.task import Task
from ..switch.thresholds import coordinate_search, tuning_envs

_NEVER = 30.0  # beyond any observation, so ±30 switches a clause on or off
_SHARES = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 0.95]
_GIVE_UP = 0.004
# The memory helps to pick the link. It is tried only where hindsight in that would add this share.
_ROOM_FOR_MEMORY = 0.015
_WORTH_TUNING = 0.002  # the share of the reward that further clauses must add


@dataclass(frozen=True)
class Tracker(Rule):
    """Spends more pilots the less sure the UE is of its beam. Values are in observation units.

    Its state is each beam's smoothed pilot power in Phase 1. At a low SNR the strongest pilot is
    often noise, and the smoothed powers show when the direct link is therefore not to be trusted.
    """

    search_below: float = 1.1  # significance under which the beam counts as lost
    widen_below: float = 1.6  # … under which to probe 25 codewords and not 9
    hold_above: float = _NEVER  # … above which one pilot is enough
    compare_above: float = 0.8  # peak power above which the direct link may take the data
    rest_above: float = _NEVER  # … above which to stay OFF and probe nothing
    rest_for: float = _NEVER  # age of the beam that ends such a rest
    search_gap: float = 0.0  # time since a search before the next may start
    # A narrow beam slips off the UE before its fit shows that. The held codeword's pilot less the
    widen_if_faded: float = -_NEVER  # fitted SNR then falls: under this, probe 25 codewords,
    search_if_faded: float = -_NEVER  # and under this, search.
    # These read the smoothed power of the beam that is now strongest. The panel takes the data
    faint_below: float = -_NEVER  # if that power, less the tracked beam's SNR, is under this,
    stray_below: float = -_NEVER  # or if that power, less the largest of any beam, is under this
    panel_above: float = -_NEVER  # while the tracked beam's SNR is above this.
    clear_above: float = _NEVER  # The UE rests if the first of those differences is above this.

    action_space = spaces.Discrete(len(TrackAction))

    @property
    def remembers(self) -> bool:
        return max(self.faint_below, self.stray_below, -self.clear_above) > -_NEVER

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.recall(observations, None, None)[0]

    def recall(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        if not self.remembers:
            return self.choose(observations, np.False_, np.False_), None
        smoothed = _smoothed(observations, state, starts)
        tracked, over_tracked, stray = _compared(observations, smoothed)
        strays = (stray < self.stray_below) & (tracked > self.panel_above)
        distrust = strays | (over_tracked < self.faint_below)
        return self.choose(observations, distrust, over_tracked > self.clear_above), smoothed

    def choose(self, observations: np.ndarray, distrust: Any, clear: Any) -> np.ndarray:
        """The actions, given where the memory says that the direct link is poor, or is good."""
        at = _layout(observations)
        sure, peak = observations[:, at["significance"]], observations[:, at["peak"]]
        fade = observations[:, at["held_pilot"]] - observations[:, at["tracked_snr"]]
        lost = (sure < self.search_below) | (fade < self.search_if_faded)
        lost &= observations[:, at["search_age"]] >= self.search_gap
        unsure = (sure < self.widen_below) | (fade < self.widen_if_faded)
        probe = np.where(unsure, TrackAction.WIDEN, TrackAction.REFINE)
        probe = np.where(lost, TrackAction.SEARCH, probe)
        compare = (peak > self.compare_above) & ~distrust
        action = probe + compare * (TrackAction.REFINE_OR_OFF - TrackAction.REFINE)
        holds = (sure > self.hold_above) & (fade >= self.widen_if_faded) & ~compare
        action = np.where(holds, TrackAction.HOLD, action)
        rest = ((peak > self.rest_above) | clear) & ~distrust
        rest &= observations[:, at["probe_age"]] < self.rest_for
        return np.where(rest, TrackAction.OFF, action)


RESTING = Tracker(rest_above=-math.inf, rest_for=math.inf)


def _smoothed(observations: np.ndarray, state: Any, starts: Any) -> np.ndarray:
    powers = 10 ** observations[:, _layout(observations)["pilots"]].astype(float)
    if state is None:
        return powers
    smoothed = BEAM_SMOOTHING * state + (1 - BEAM_SMOOTHING) * powers
    return np.where(np.reshape(starts, (-1, 1)), powers, smoothed) if np.any(starts) else smoothed


def _compared(observations: np.ndarray, smoothed: np.ndarray) -> tuple[np.ndarray, ...]:
    """The tracked beam's SNR, and the strongest beam's smoothed power over that and the largest."""
    at = _layout(observations)
    strongest, tracked = (
        observations[:, at["pilots"]].argmax(axis=1),
        observations[:, at["tracked_snr"]],
    )
    chosen = np.log10(smoothed[np.arange(len(strongest)), strongest])
    return tracked, chosen - tracked, chosen - np.log10(smoothed.max(axis=1))


def _layout(observations: np.ndarray) -> Layout:
    """Told by their size, so that one rule serves a BS of any number of antennas."""
    return track_layout(observations.shape[1] - size_of(track_layout(0)))


@tuning
def tune_tracker(task: Task) -> Tracker:
    """Coordinate search over the thresholds: without the memory, and again if that adds to it."""
    tuning = _TuningEpisodes(task)
    tuning.reward(Tracker())
    # Candidates follow what the UE sees in this scenario.
    at = _layout(tuning.seen)
    sure, peak = (_spread(tuning.seen[:, at[name]]) for name in ("significance", "peak"))
    tracked, over_tracked, _ = map(_spread, _compared(tuning.seen, tuning.smoothed))
    waits = [0, *np.log10([1.5, 2.5, 4.5, 8.5, 20.5]), _NEVER]
    of_block = {
        "search_below": sure,
        "widen_below": sure,
        "compare_above": peak,
        "rest_above": peak,
        "rest_for": waits,
        "search_gap": waits,
        "hold_above": sure,
    }
    of_fading = {
        "widen_if_faded": [-_NEVER, -0.35, -0.2, -0.12, -0.05],
        "search_if_faded": [-_NEVER, -0.7, -0.45, -0.3, -0.2],
    }
    of_memory = {
        "stray_below": [-_NEVER, -0.6, -0.3, -0.15, -0.05, -1e-6],
        "faint_below": over_tracked,
        "panel_above": tracked,
        "clear_above": over_tracked,
    }

    def searched(start: Tracker, candidates: dict[str, Any], passes: int) -> Tracker:
        return coordinate_search(start, candidates, tuning.reward, _GIVE_UP, passes)

    def extended(start: Tracker, more: dict[str, Any], finer: dict[str, Any]) -> Tracker | None:
        """With further clauses, and all tuned again, if they add enough to be worth that."""
        tried, before = searched(start, more, 1), tuning.reward(start)
        if tuning.reward(tried) - before > _WORTH_TUNING * abs(before):
            return searched(tried, of_block | finer, 1)
        if tried != start:
            tuning.go_back_to(start)
        return None

    first = searched(Tracker(), of_block, 4)
    found = [
        extended(first, {"widen_if_faded": [-0.25], "search_if_faded": [-0.4]}, of_fading) or first
    ]
    # Where the panel costs more than it gives, no single threshold leads from there to resting.
    resting = replace(found[0], rest_above=-_NEVER, rest_for=_NEVER)
    if tuning.reward(resting) > tuning.reward(found[0]):
        found.append(searched(resting, of_block, 1))
    plain = found[-1]
    if max(map(tuning.hindsight, found)) <= _ROOM_FOR_MEMORY:
        return plain
    remembering = [extended(each, of_memory, of_memory) for each in found]
    return max([plain, *filter(None, remembering)], key=tuning.reward)


def _spread(values: np.ndarray) -> list[float]:
    return [-_NEVER, *np.quantile(values, _SHARES), _NEVER]


class _TuningEpisodes:
    """Plays rules on the tuning seeds. `seen` and `smoothed` are of all blocks of the best."""

    def __init__(self, task: Task) -> None:
        self._envs, self._best = tuning_envs(task, 300), -np.inf
        self._rewards: dict[Tracker, float] = {}
        self.seen = self.smoothed = self._actions = np.empty(0)

    def reward(self, rule: Tracker) -> float:
        if rule not in self._rewards:
            acts_alike = len(self.seen) and np.array_equal(self._decided(rule), self._actions)
            self._rewards[rule] = self._best if acts_alike else self._played(rule)
        return self._rewards[rule]

    def go_back_to(self, rule: Tracker) -> None:
        """Makes it the best again, so that rules which act as it does need not be played."""
        self._best = -np.inf
        self._played(rule)

    def hindsight(self, rule: Tracker) -> float:
        """The share that the rule's reward would rise by, if each block took the better link."""
        cost, earned, best = self._envs.scenario.on_cost, 0.0, 0.0
        for step in blocks(rule, self._envs, TUNING, {"keep": True}):
            earned += step["reward"].sum()
            best += np.maximum(step["throughput_on"] - cost, step["throughput_off"]).sum()
        return (best - earned) / (abs(earned) + 1e-30)

    def _played(self, rule: Tracker) -> float:
        steps = blocks(rule, self._envs, TUNING, {"keep": True})
        seen, rewards = zip(*((step["seen"], step["reward"]) for step in steps), strict=True)
        if not len(self.smoothed):  # no action changes these
            states = [_smoothed(seen[0], None, None)]
            for each in seen[1:]:
                states.append(_smoothed(each, states[-1], None))
            self.smoothed = np.concatenate(states)
        if (mean := float(np.mean(rewards))) > self._best:
            self._best, self.seen = mean, np.concatenate(seen)
            self._actions = self._decided(rule)
        return mean

    def _decided(self, rule: Tracker) -> np.ndarray:
        """Its actions on all that the best rule saw."""
        first = self._envs.num_envs
        later = rule.recall(self.seen[first:], self.smoothed[:-first], None)[0]
        return np.append(rule.act(self.seen[:first]), later)
