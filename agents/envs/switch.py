"""BDRIS-Switch-v0: its baselines, their tuning, and its record, on which Track's builds.

Baselines are tuned for reward, on seeds and on the part of a file that no report uses.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from bdris_gym import Scenario
from bdris_gym.envs import MARGIN, PEAK, switch_actions
from bdris_gym.physics import Streams, best_states
from bdris_gym.worlds import make_radio, open_world

from ..episodes import TUNING
from ..playing import Player, Rule, Trace, charged, play, switches
from ..scores import Interval, Score, column, mean_interval
from ..task import SWITCH, Task
from .record import EnvRecord, Played

_MAX_PASSES, _SURVEY_BLOCKS = 4, 2000
_Rule = TypeVar("_Rule", bound=Any)

LEGEND = (
    "NP is neyman_pearson, the paper's protocol with the codebook {codebook}. Differences are in "
    "reward, paired by episode, with 95% intervals. Gap closed: the share of the way from NP to "
    "{bound}. 5th pct: of the throughput of single blocks. Switches: changes of state in a hundred "
    "blocks. Pilots: the share of symbols spent on them. LoS acc: the share of blocks that were "
    "OFF with LoS or ON without. oracle switches NP's protocol with hindsight, so it bounds only "
    "policies that do no more than switch."
)


@dataclass(frozen=True)
class NeymanPearson(Rule):
    """The paper's policy: ON unless the peak pilot power exceeds the threshold T."""

    action_mode: str
    sees_state: bool = False  # the observation ends with the last state, as with a switch_cost

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions(self.action_mode)

    def act(self, observations: np.ndarray) -> np.ndarray:
        if self.action_mode == "threshold":
            return np.zeros((len(observations), 1), np.float32)
        if self.action_mode == "switch":
            return (observations[:, MARGIN - self.sees_state] <= 0).astype(int)
        return np.full(len(observations), 4)


@dataclass(frozen=True)
class PowerThreshold(Rule):
    """ON if log10(peak / noise) is at most `threshold`. ±∞ gives always ON or OFF.

    `threshold` mode cannot name a state, so there the rule asks for the extreme scale.
    """

    action_mode: str
    threshold: float
    sees_state: bool = False

    @property
    def bar(self) -> float:
        """The name of `threshold` in release 0.1.0."""
        return self.threshold

    @property
    def action_space(self) -> spaces.Space[Any]:
        return switch_actions("threshold" if self.action_mode == "threshold" else "switch")

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._ask_for(observations[:, PEAK - self.sees_state] <= self.threshold)

    def _ask_for(self, on: np.ndarray) -> np.ndarray:
        if self.action_mode == "threshold":
            return np.where(on, 1, -1).astype(np.float32)[:, None]
        return on.astype(int)


@dataclass(frozen=True)
class Hysteresis(PowerThreshold):
    """ON once the smoothed peak power is `margin` under `threshold`, and OFF once as far above.

    It remembers, so hand `predict` back the state that it returns.
    """

    margin: float = 0.0
    smoothing: float = 0.0  # the share of the smoothed log10(peak / noise) that a block keeps

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        seen = np.atleast_2d(observation)
        peak = seen[:, PEAK - self.sees_state]
        level, on = (peak, False) if state is None else state
        if episode_start is not None:
            level, on = np.where(episode_start, peak, level), on & ~np.asarray(episode_start, bool)
        level, on = self.follow(level, seen[:, -1] > 0 if self.sees_state else on, peak)
        actions = self._ask_for(on)
        return (actions if np.ndim(observation) > 1 else np.asarray(actions[0])), (level, on)

    def follow(self, level: Any, on: Any, peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed level and the state, one block on."""
        level = self.smoothing * level + (1 - self.smoothing) * peak
        return level, level <= self.threshold + np.where(on, self.margin, -self.margin)


@functools.lru_cache(maxsize=64)
def tune_power_threshold(task: Task) -> tuple[float, float]:
    """The threshold on peak power with the highest mean reward, found exactly, and that reward."""
    peaks, off, gain_of_on = _both_states(task)
    order = np.argsort(peaks, axis=None)
    # Raising the threshold turns the blocks ON one by one. Two neighbours differ in state from
    # the turn of the first until that of the second, and an episode starts OFF.
    turns = np.argsort(order).reshape(peaks.shape)
    pairs = np.array([turns, np.vstack([np.full_like(turns[0], order.size), turns[:-1]])])
    begin, end = (np.bincount(t.ravel(), minlength=order.size + 1) for t in np.sort(pairs, axis=0))
    steps = gain_of_on.ravel()[order] - task.scenario.switch_cost * (begin - end)[:-1]
    gains = np.r_[0, np.cumsum(steps)]
    thresholds = np.r_[-np.inf, peaks.ravel()[order][:-1], np.inf]
    return float(thresholds[gains.argmax()]), float(off.mean() + gains.max() / order.size)


@functools.lru_cache(maxsize=64)
def tune_hysteresis(task: Task) -> Hysteresis:
    """Coordinate search from the best plain threshold, and from a rule that is slow to switch."""
    peaks, _, gain_of_on = _both_states(task)

    def reward(rule: Hysteresis) -> float:
        level, on = peaks[0], np.zeros((len(peaks) + 1, peaks.shape[1]), bool)
        for block, peak in enumerate(peaks):
            level, on[block + 1] = rule.follow(level, on[block], peak)
        switches = np.count_nonzero(on[1:] != on[:-1])
        return float(np.sum(gain_of_on, where=on[1:]) - task.scenario.switch_cost * switches)

    spread, plain = float(peaks.std()), Hysteresis("combined", tune_power_threshold(task)[0])
    candidates = {
        "margin": spread * np.linspace(0, 1.2, 25),
        "smoothing": np.linspace(0, 0.95, 20),
        "threshold": np.quantile(peaks, np.linspace(0.01, 0.99, 50)),
    }
    slow = Hysteresis("combined", float(np.median(peaks)), margin=spread / 4, smoothing=0.5)
    best = max((coordinate_search(rule, candidates, reward) for rule in (plain, slow)), key=reward)
    near = np.linspace(-1, 1, 11)
    finer = {"threshold": best.threshold + spread / 10 * near}
    finer["margin"] = abs(best.margin + spread / 20 * near)
    return coordinate_search(best, finer, reward)


@functools.lru_cache(maxsize=4)
def _both_states(task: Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(blocks, episodes) of the tuning seeds: peak power, the reward OFF, and what ON adds."""
    envs = tuning_envs(task, 1000)
    observation, steps = envs.reset(seed=TUNING)[0], []
    for _ in range(envs.episode_blocks):
        peak = observation[:, task.scenario.num_antennas + 1]
        observation, *_, info = envs.step(np.ones(envs.num_envs, int))
        steps.append((peak, info["throughput_off"], info["throughput_on"]))
    peaks, off, on = map(np.array, zip(*steps, strict=True))
    return peaks, off, on - task.scenario.on_cost - off


def coordinate_search(
    best: _Rule,
    candidates: Mapping[str, Any],
    reward: Callable[[_Rule], float],
    give_up: float = 1e9,
) -> _Rule:
    """Tries the values of one field after another, until a whole pass improves nothing.

    From the present value it goes each way, until the reward has fallen by the share `give_up`.
    """
    rewards = {best: reward(best)}
    for _ in range(_MAX_PASSES):
        before = best
        for name, values in candidates.items():
            ordered = np.unique(values)
            above = ordered > getattr(best, name)
            for way in (ordered[above], ordered[~above][::-1]):
                for value in way:
                    change: dict[str, Any] = {name: float(value)}
                    if (rule := replace(best, **change)) not in rewards:
                        rewards[rule] = reward(rule)
                    best = max(best, rule, key=rewards.__getitem__)
                    if rewards[best] - rewards[rule] > give_up * abs(rewards[best]):
                        break
        if best == before:
            break
    return best


def tuning_envs(task: Task, episodes: int) -> Any:
    """Fewer episodes when the codebook is far larger than the default's."""
    size = make_radio(task.scenario).codebook.size
    short, count = task.trials(min(episodes, max(episodes * 400 // size, 2)))
    return short.make(count, "train")


def _threshold(task: Task, threshold: float) -> Rule:
    return PowerThreshold(task.action_mode, threshold, task.scenario.switch_cost > 0)


def _hysteresis(task: Task) -> Rule:
    tuned = tune_hysteresis(task.switch())
    return replace(tuned, action_mode=task.action_mode, sees_state=task.scenario.switch_cost > 0)


RULES = {
    "neyman_pearson": lambda task: NeymanPearson(task.action_mode, task.scenario.switch_cost > 0),
    "always_off": lambda task: _threshold(task, -math.inf),
    "always_on": lambda task: _threshold(task, math.inf),
    "power_threshold": lambda task: _threshold(task, tune_power_threshold(task.switch())[0]),
    "hysteresis": _hysteresis,
}


def baselines(task: Task) -> dict[str, Player]:
    names = [name for name in RULES if name != "hysteresis" or task.scenario.switch_cost]
    return {name: Player(task, RULES[name](task)) for name in names}


def oracle(played: Played) -> Trace:
    """The best sequence of always OFF's and always ON's blocks, chosen with hindsight."""
    scenario, episodes = played.task.scenario, played.episodes
    off, on = played.traces["always_off"], played.traces["always_on"]
    if played.task.action_mode == "threshold":  # in which those two can only ask for their state
        exact = played.task.switch()
        states = {name: Player(exact, RULES[name](exact)) for name in ("always_off", "always_on")}
        off, on = play(states, episodes, ["pilots"]).values()
    gains = on.throughput - scenario.on_cost - off.throughput
    gains[np.arange(episodes.blocks) >= episodes.counted[:, None]] = 0
    better = np.array([best_states(gain, scenario.switch_cost) for gain in gains])
    throughput = np.where(better, on.throughput, off.throughput)
    return charged(scenario, throughput, better, np.where(better, on.pilots, off.pilots))


@dataclass(frozen=True)
class PilotScore(Score):
    tracker_difference: float | None = column("vs tracker (95%)")
    tracker_difference_interval: Interval = None
    hysteresis_difference: float | None = column("vs hysteresis (95%)")
    hysteresis_difference_interval: Interval = None
    on_share: float = column("ON", ".1%")
    switches_per_100: float = column("Switches", ".1f")
    pilot_overhead: float = column("Pilots", ".1%")  # share of the block's symbols
    los_accuracy: float | None = column("LoS acc", ".1%")  # OFF with LoS, or ON without


def pilot_score(bound: str, played: Played, name: str, common: Score) -> PilotScore:
    """`bound` is the row that bounds the env's policies."""
    trace, kept = played.traces[name], played.episodes.kept
    on, los = kept(trace.ris_on), played.traces["neyman_pearson"].los
    pilot_shares = kept(trace.pilots) / played.task.scenario.coherence_symbols
    is_bound = name in (bound, "perfect_csi") and _is_unbeaten(played, common.reward)
    return PilotScore(
        **vars(replace(common, bound=is_bound)),
        on_share=float(on.mean()),
        switches_per_100=float(100 * kept(switches(trace.ris_on)).mean()),
        pilot_overhead=float(pilot_shares.clip(max=1).mean()),
        los_accuracy=None if los is None else float(np.mean(on != kept(los))),
    )


def _is_unbeaten(played: Played, reward: float) -> bool:
    """`oracle` bounds only switching, and `best_codeword` only its own codebook.

    A row with another protocol or codebook can beat them, and they are then shown as any other.
    """
    foreseeing = ("oracle", "best_codeword", "perfect_csi")
    others = (trace for name, trace in played.traces.items() if name not in foreseeing)
    return all(reward >= played.episodes.kept(trace.reward).mean() - 1e-9 for trace in others)


def _score(played: Played, name: str, common: Score) -> Score:
    score = pilot_score("oracle", played, name, common)
    if not played.task.scenario.switch_cost:
        return score
    lead = played.traces[name].reward - played.traces["hysteresis"].reward
    mean, interval = mean_interval(played.episodes, lead)
    return replace(score, hysteresis_difference=mean, hysteresis_difference_interval=interval)


def _doubts(played: Played) -> list[str]:
    scenario, kept, doubts = played.task.scenario, played.episodes.kept, []
    tc = scenario.coherence_symbols
    if full := [name for name, trace in played.traces.items() if kept(trace.pilots).max() >= tc]:
        doubts.append(
            f"The pilots of {', '.join(full)} fill the block of {tc} symbols, and then no data is "
            "sent, so a lead over them means little. Raise coherence_symbols, or use fewer "
            "codewords."
        )
    if (los := played.traces["neyman_pearson"].los) is None:
        return doubts
    world = open_world(scenario)
    mend = "Raise blocked_fraction, or play more episodes."
    if world.timeline:
        mend = "Use several recordings together, or one with blockage in each of its parts."
    surveyed = world.survey(Streams(TUNING), _SURVEY_BLOCKS).los
    if kept(los).all():
        doubts.append(f"No block that was played is blocked, so there is nothing to rescue. {mend}")
    elif world.timeline and surveyed is not None and surveyed.all():
        doubts.append(
            "Next to no block of the training part is blocked, so the baselines are not tuned for "
            f"the blockage that was played. {mend}"
        )
    return doubts


def _defaults(algo: str, scenario: Scenario) -> dict[str, Any]:
    continuous = {"steps": 300_000, "batch_size": 512, "train_freq": 1}
    # A switch pays off over the blockage that it begins.
    horizon = {"gamma": 0.8} if scenario.switch_cost else {}
    tuned = {"ppo": {}, "dqn": {}, "sac": continuous, "td3": continuous}
    return tuned[algo] | horizon if algo in tuned else {}


def _peak(scenario: Scenario, seen: np.ndarray) -> np.ndarray:
    return seen[:, scenario.num_antennas + 1]


def _is_raw(scenario: Scenario, seen: np.ndarray) -> bool:
    """The peak repeats a pilot's power."""
    pilots = seen[:, : scenario.num_antennas]
    return np.allclose(_peak(scenario, seen), pilots.max(axis=1), atol=1e-4)


RECORD = EnvRecord(
    id=SWITCH,
    continuous_mode="threshold",
    rules=RULES,
    baselines=baselines,
    derived={"oracle": oracle},
    sends_pilots=True,
    reference="neyman_pearson",
    gap=("neyman_pearson", "oracle"),
    kept=("ris_on", "pilots", "los"),
    score=_score,
    doubts=_doubts,
    legend=lambda scenario: LEGEND.format(codebook=scenario.ris_codebook, bound="oracle"),
    defaults=_defaults,
    level=_peak,
    is_raw=_is_raw,
)
