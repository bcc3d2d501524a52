"""`memory_rule`, the baseline of BDRIS-Switch-v0 that uses what the UE remembers.

It looks up what the panel ON is expected to gain over OFF. That is the sum of a few small tables,
each over two or three things that the UE knows. They are fitted by least squares on tuning seeds.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from bdris_gym.envs import Layout, switch_layout
from bdris_gym.physics import PanelMemory

from ...play.cache import tuning
from ...play.rule import State
from ...play.task import Task
from ..tuner import search
from .thresholds import BothStates, StateRule, both_states

_OF_PHASE_1 = (
    ("peak", "chosen", "smoothed_peak"),  # how likely the beam that OFF would use is a good one
    ("peak", "variance"),
    ("peak", "beam"),
    ("smoothed_peak", "smoothed_beam"),  # where the UE is
)
# What ON gave lately. Its pilots hold the direct path too, so what they say depends on the beam.
_OF_PHASE_2 = (
    ("panel_peak", "panel_age", "beam"),
    ("panel_peak", "chosen", "beam"),
    ("panel_peak", "peak"),
)
_BINS = 12
_AGE_EDGES = np.log10(1 + np.array([0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 63.5]))
_PRIOR_BLOCKS = 20  # of no gain, that each cell begins with, so that a rare one stays near zero
_PASSES = 8
_PROBED_SHARE = 0.03  # of the blocks, which are ON at random while the tables are fitted

Values = dict[str, np.ndarray]
Table = tuple[str, ...]  # the values that index it


@dataclass(frozen=True, eq=False)
class Tables:
    edges: Values  # of each value's bins
    gains: dict[Table, np.ndarray]

    def bins(self, values: Values) -> Values:
        return {name: self.edges[name].searchsorted(each) for name, each in values.items()}

    def gain(self, bins: Values, tables: tuple[Table, ...]) -> np.ndarray:
        return reduce(add, (self.gains[t][tuple(bins[name] for name in t)] for t in tables))


@dataclass(frozen=True)
class MemoryRule(StateRule):
    """ON if the expected gain is above a threshold, which is lower if the panel is ON already.

    The threshold also falls while the panel is OFF, so that the UE finds out now and then what the
    panel would give.
    """

    tables: Tables
    threshold: float = 0.0
    margin: float = 0.0  # taken from the threshold if the last block was ON, and else added
    curiosity: float = 0.0  # taken from the threshold for each block since the panel was ON

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        at = self.layout_of(observations)
        values = _phase_1_values(observations, at)
        values |= {name: observations[:, at[name]] for name in ("panel_peak", "panel_age")}
        gain = self.tables.gain(self.tables.bins(values), _OF_PHASE_1 + _OF_PHASE_2)
        blocks_off = np.round(10 ** values["panel_age"] - 1)
        return self.wants(gain, observations[:, at["was_on"]] > 0, blocks_off).astype(int), None

    def wants(self, gain: np.ndarray, was_on: np.ndarray, blocks_off: np.ndarray) -> np.ndarray:
        change = np.where(was_on, -self.margin, self.margin - self.curiosity * blocks_off)
        return gain > self.threshold + change


def _phase_1_values(seen: np.ndarray, at: Layout) -> Values:
    return {
        "peak": seen[..., at["peak"]],
        "variance": seen[..., at["variance"]],
        "beam": seen[..., at["pilots"]].argmax(axis=-1),
        "chosen": seen[..., at["smoothed_peak"]] + seen[..., at["agreement"]],  # its smoothed power
        "smoothed_peak": seen[..., at["smoothed_peak"]],
        "smoothed_beam": seen[..., at["smoothed_pilots"]].argmax(axis=-1),
    }


@tuning
def tune_memory_rule(task: Task) -> MemoryRule:
    """Fits the tables, and then the three numbers, twice over.

    What the UE knows of the panel depends on the rule, so each fit is to the last rule's play.
    """
    replay = _Replay(task, both_states(task))
    antennas = task.scenario.num_antennas
    rule = replay.tuned(MemoryRule(replay.fitted(None), antennas=antennas, ue_memory=True))
    # A switch that costs must pay off over the blocks that follow.
    foresights = (0, 0.6) if task.scenario.switch_cost else (0,)
    again = [replay.tuned(replace(rule, tables=replay.fitted(rule, each))) for each in foresights]
    return max(rule, *again, key=lambda each: replay.play(each)[0])


class _Replay:
    """The tuning episodes, on which a rule can be played without an env."""

    def __init__(self, task: Task, states: BothStates) -> None:
        self._states, self._switch_cost = states, task.scenario.switch_cost
        antennas = task.scenario.num_antennas
        values = _phase_1_values(states.seen, switch_layout(antennas, ue_memory=True))
        measured = values | {"panel_peak": np.log10(1 + states.peak_on)}
        shares = np.arange(1, _BINS) / _BINS
        edges = {name: np.quantile(each[::5], shares) for name, each in measured.items()}
        edges["panel_peak"] = np.append(0, edges["panel_peak"])  # a bin for "never ON"
        edges |= dict.fromkeys(("beam", "smoothed_beam"), np.arange(antennas - 1) + 0.5)
        self._blank = Tables(edges | {"panel_age": _AGE_EDGES}, {})
        self._bins = self._blank.bins(values)
        self._known: dict[Tables, np.ndarray] = {}  # their gain from Phase 1, whatever the rule
        self._probed = np.random.default_rng(0).random(states.peak.shape) < _PROBED_SHARE

    def play(self, rule: MemoryRule | None, probing: bool = False) -> tuple[float, Values]:
        """The mean gain in reward over always OFF, and the bins that the UE's memory was in.

        With no rule, the state changes at random.
        """
        states = self._states
        memory, on = PanelMemory(states.peak.shape[1:]), np.zeros(states.peak.shape[1], bool)
        if rule and rule.tables not in self._known:
            self._known[rule.tables] = rule.tables.gain(self._bins, _OF_PHASE_1)
        total, met = 0.0, []
        for block, peak_on in enumerate(states.peak_on):
            values = {"panel_peak": memory.power, "panel_age": memory.blocks_off}
            met.append(bins := self._blank.bins({k: np.log10(1 + v) for k, v in values.items()}))
            was_on = on
            if rule:
                now = {name: each[block] for name, each in self._bins.items()}
                gain = self._known[rule.tables][block] + rule.tables.gain(bins | now, _OF_PHASE_2)
                on = rule.wants(gain, on, memory.blocks_off)
                on |= probing & self._probed[block]
            else:
                on = on ^ self._probed[block]
            total += states.gain_of_on[block] @ on - self._switch_cost * np.sum(on != was_on)
            memory.hear(on, peak_on)
        return total / states.peak.size, {k: np.array([each[k] for each in met]) for k in met[0]}

    def fitted(self, rule: MemoryRule | None, foresight: float = 0) -> Tables:
        """Backfitting: each table in turn takes the mean of what the others leave unexplained.

        With `foresight`, they learn a mean of the gains to come, whose weights fall by that factor.
        """
        left = self._states.gain_of_on.astype(float)
        for block in range(len(left) - 2, -1, -1):
            left[block] += foresight * (left[block + 1] - left[block])
        left, bins = left.ravel(), self._bins | self.play(rule, probing=True)[1]
        gains: dict[Table, np.ndarray] = {}
        cells = {}
        for table in _OF_PHASE_1 + _OF_PHASE_2:
            gains[table] = np.zeros([len(self._blank.edges[name]) + 1 for name in table])
            indices = [bins[name].ravel() for name in table]
            cells[table] = np.ravel_multi_index(indices, gains[table].shape)
        for _ in range(_PASSES):
            for table, cell in cells.items():
                flat = gains[table].reshape(-1)
                left += flat[cell]
                counts = np.bincount(cell, minlength=flat.size) + _PRIOR_BLOCKS
                flat[:] = np.bincount(cell, left, flat.size) / counts
                left -= flat[cell]
        return Tables(self._blank.edges, gains)

    def tuned(self, rule: MemoryRule) -> MemoryRule:
        spread = float(self._states.gain_of_on.std())
        candidates = {
            "margin": self._switch_cost * np.array([0, 0.1, 0.2, 0.35, 0.5, 0.7, 1]),
            "curiosity": spread * np.array([0, 0.001, 0.003, 0.01, 0.03]),
            "threshold": spread * np.array([-0.4, -0.2, -0.1, -0.04, 0, 0.04, 0.1, 0.2, 0.4]),
        }
        return search(rule, candidates, lambda each: self.play(each)[0], give_up=0.001)
