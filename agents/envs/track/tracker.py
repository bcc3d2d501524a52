"""`tracker`, the hand-written policy of BDRIS-Track-v0, and how it is tuned."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from bdris_gym import TrackAction
from bdris_gym.envs import Layout, track_layout
from bdris_gym.physics import BEAM_SMOOTHING

from ...play.cache import tuning
from ...play.rule import State
from ...play.task import Task
from ..switch.pilots import PilotRule, pilot_tuner
from ..tuner import search

_NEVER = 30.0  # beyond any observation, so ±30 switches a clause on or off
_SHARES = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 0.95]
_GIVE_UP = 0.004
# The memory helps to pick the link. It is tried only where hindsight in that would add this share.
_ROOM_FOR_MEMORY = 0.015
_WORTH_TUNING = 0.002  # the share of the reward that further clauses must add


@dataclass(frozen=True)
class Tracker(PilotRule):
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

    @property
    def layout(self) -> Layout:
        return track_layout(self.antennas)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        return (_powers(observations, self.layout_of(observations)),) if self.remembers else None

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        if state is None:
            return self.choose(observations, np.False_, np.False_), None
        at = self.layout_of(observations)
        smoothed = _smoothed(state[0], _powers(observations, at))
        tracked, over_tracked, stray = _compared(observations, smoothed, at)
        strays = (stray < self.stray_below) & (tracked > self.panel_above)
        distrust = strays | (over_tracked < self.faint_below)
        return self.choose(observations, distrust, over_tracked > self.clear_above), (smoothed,)

    def choose(self, observations: np.ndarray, distrust: Any, clear: Any) -> np.ndarray:
        """The actions, given where the memory says that the direct link is poor, or is good."""
        at = self.layout_of(observations)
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


def resting(task: Task) -> Tracker:
    return Tracker(rest_above=-math.inf, rest_for=math.inf, antennas=task.scenario.num_antennas)


def _powers(observations: np.ndarray, at: Layout) -> np.ndarray:
    return 10 ** observations[..., at["pilots"]].astype(float)


def _smoothed(before: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return BEAM_SMOOTHING * before + (1 - BEAM_SMOOTHING) * powers


def _compared(observations: np.ndarray, smoothed: np.ndarray, at: Layout) -> tuple[np.ndarray, ...]:
    """The tracked beam's SNR, and the strongest beam's smoothed power over that and the largest."""
    strongest, tracked = (
        observations[:, at["pilots"]].argmax(axis=1),
        observations[:, at["tracked_snr"]],
    )
    chosen = np.log10(smoothed[np.arange(len(strongest)), strongest])
    return tracked, chosen - tracked, chosen - np.log10(smoothed.max(axis=1))


@tuning
def tune_tracker(task: Task) -> Tracker:
    """Coordinate search over the thresholds: without the memory, and again if that adds to it."""
    tuner, untuned = pilot_tuner(task, 300), Tracker(antennas=task.scenario.num_antennas)

    # Candidates follow what the UE sees in this scenario.
    at, (by_block,) = untuned.layout, tuner.play(untuned, "seen")
    smoothed = np.concatenate(list(itertools.accumulate(_powers(by_block, at), _smoothed)))
    seen = np.concatenate(by_block)
    sure, peak = (_spread(seen[:, at[name]]) for name in ("significance", "peak"))
    tracked, over_tracked, _ = map(_spread, _compared(seen, smoothed, at))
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
        return search(start, candidates, tuner.reward, _GIVE_UP, passes)

    def extended(start: Tracker, more: dict[str, Any], finer: dict[str, Any]) -> Tracker | None:
        """With further clauses, and all tuned again, if they add enough to be worth that."""
        tried, before = searched(start, more, 1), tuner.reward(start)
        if tuner.reward(tried) - before > _WORTH_TUNING * abs(before):
            return searched(tried, of_block | finer, 1)
        if tried != start:
            tuner.go_back_to(start)
        return None

    def hindsight(rule: Tracker) -> float:
        """The share that the rule's reward would rise by, if each block took the better link."""
        earned, on, off = tuner.play(rule, "reward", "throughput_on", "throughput_off")
        best = np.maximum(on - task.scenario.on_cost, off).sum()
        return float((best - earned.sum()) / (abs(earned.sum()) + 1e-30))

    first = searched(untuned, of_block, 4)
    found = [
        extended(first, {"widen_if_faded": [-0.25], "search_if_faded": [-0.4]}, of_fading) or first
    ]
    # Where the panel costs more than it gives, no single threshold leads from there to resting.
    idle = replace(found[0], rest_above=-_NEVER, rest_for=_NEVER)
    if tuner.reward(idle) > tuner.reward(found[0]):
        found.append(searched(idle, of_block, 1))
    plain = found[-1]
    if max(map(hindsight, found)) <= _ROOM_FOR_MEMORY:
        return plain
    remembering = [extended(each, of_memory, of_memory) for each in found]
    return max([plain, *filter(None, remembering)], key=tuner.reward)


def _spread(values: np.ndarray) -> list[float]:
    return [-_NEVER, *np.quantile(values, _SHARES), _NEVER]
