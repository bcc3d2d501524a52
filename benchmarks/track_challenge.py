"""Tries to beat `tracker` by one more clause, at several powers and sizes.

python -m benchmarks.track_challenge
"""

import itertools
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from bdris_agents import evaluate, make_baseline
from bdris_agents.play.loop import blocks
from bdris_agents.play.threads import one_thread
from bdris_agents.policies.foreign import Predicting

from bdris_gym import TrackAction, observation_layout

from .blocks import Keys
from .tables import heading, row

TRACK = "bdris_gym:BDRIS-Track-v0"
SETTINGS: list[Keys] = [
    *({"scenario": "near_surface", "noise_dbw": noise} for noise in (-55, -60, -65, -80)),
    *({"scenario": "paper", "noise_dbw": noise} for noise in (-58, -64, -70)),
    {"scenario": "paper", "noise_dbw": -64, "on_cost": 0.5},
    {"num_elements": 8},
    {"num_elements": 128, "tx_power_dbm": 20},
    {"num_elements": 256},
    {"num_elements": 256, "tx_power_dbm": 22, "step_m": 0.06, "coherence_symbols": 150},
]
OBSERVED = ("peak", "tracked_snr", "significance", "held_pilot", "probe_age", "search_age")
# Each forces an action, or keeps the tracker's probes and changes which link may take the data.
EFFECTS = {action.name: np.full(len(TrackAction), action) for action in TrackAction}
EFFECTS |= {"by the panel": np.array([2, 1, 2, 3, 4, 2, 3, 4])}
EFFECTS |= {"by the better": np.array([0, 5, 5, 6, 7, 5, 6, 7])}


@dataclass(frozen=True)
class Clause:
    """The tracker, except where one value is on one side of a threshold."""

    tracker: Any
    layout: Any
    name: str = "peak"
    sign: int = 1
    threshold: float = np.inf
    effect: str = "OFF"

    def predict(self, seen: np.ndarray, state: Any = None, **_: Any) -> tuple[np.ndarray, Any]:
        values, smoothed = self.values(seen, state and state[1])
        actions, inner = self.tracker.predict(seen, state and state[0])
        holds = self.sign * (values[self.name] - self.threshold) > 0
        return np.where(holds, EFFECTS[self.effect][actions], actions), (inner, smoothed)

    def values(self, seen: np.ndarray, before: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
        values = {name: seen[:, self.layout[name]] for name in OBSERVED}
        powers = 10 ** seen[:, self.layout["pilots"]]
        smoothed = powers if before is None else 0.9 * before + 0.1 * powers
        values["beam"] = powers.argmax(axis=1)
        values["smoothed"] = np.log10(smoothed[np.arange(len(seen)), values["beam"]])
        values["agreement"] = values["smoothed"] - np.log10(smoothed.max(axis=1))
        values["smoothed over tracked"] = values["smoothed"] - values["tracked_snr"]
        values["peak over tracked"] = values["peak"] - values["tracked_snr"]
        values["held over tracked"] = values["held_pilot"] - values["tracked_snr"]
        return values, smoothed

    def __str__(self) -> str:
        return f"{self.effect} if {self.name} {'><'[self.sign < 0]} {self.threshold:.2f}"


def best_clause(keys: Keys, episodes: int = 24) -> Clause:
    """Of several hundred, on a few episodes; the best ten of those then play ten times as many."""
    few, many = (gym.make_vec(TRACK, count, **keys) for count in (episodes, 10 * episodes))
    idle = Clause(make_baseline("tracker", few), observation_layout(few))

    def reward(clause: Clause, envs: Any) -> float:
        steps = blocks(Predicting(clause), envs, 0, {"keep": True})
        return float(np.mean([step["reward"] for step in steps]))

    met, smoothed = [], None
    for step in blocks(Predicting(idle), few, 0):
        values, smoothed = idle.values(step["seen"], smoothed)
        met.append(values)
    clauses = [
        Clause(idle.tracker, idle.layout, name, sign, threshold, effect)
        for name in met[0]
        for threshold in np.unique(np.quantile([each[name] for each in met], [0.15, 0.5, 0.85]))
        for sign, effect in itertools.product((1, -1), EFFECTS)
    ]
    clauses.sort(key=lambda clause: -reward(clause, few))
    return max(clauses[:10], key=lambda clause: reward(clause, many))


def main() -> None:
    heading("Setting", "Best clause", "`tracker`", "Lead over it")
    for keys in SETTINGS:
        with one_thread():
            clause = best_clause(keys)
        found = evaluate({"clause": clause}, TRACK, baselines=["tracker"], **keys)
        reward, (lead, (_, high)) = (
            found.policies["tracker"].reward,
            found.lead("clause", "tracker"),
        )
        shares = f"{lead / reward:+.1%} ± {(high - lead) / reward:.1%}"
        row(" ".join(f"{k}={v}" for k, v in keys.items()), str(clause), reward, shares)


if __name__ == "__main__":
    main()
