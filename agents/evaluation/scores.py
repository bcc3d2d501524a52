"""From traces to scores and their intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..baselines.catalogue import baselines
from ..episodes import Episodes
from ..playing import Trace
from ..task import BEAM, Task

Interval = tuple[float, float] | None


@dataclass(frozen=True)
class Score:
    """One policy's means over all blocks. Rates are in bit/s/Hz, and shares run from 0 to 1.

    The reference is `neyman_pearson`, or `closed_form` in BDRIS-Beam-v0. Differences and the gap
    are taken on reward, which is throughput unless a cost is set.
    Intervals are 95% Student intervals over episodes, or over the disjoint stretches of a channel
    file, and None where there are too few.
    """

    throughput: float
    reward: float
    ratio: float | None  # throughput over that of the reference
    difference: float  # from the reference, paired by episode
    difference_interval: Interval
    gap_closed: float | None  # from the reference to the bound, or from `random` to `optimiser`
    percentile_5: float  # of the throughput of single blocks
    on_share: float | None  # None in BDRIS-Beam-v0, as are the overhead and the switches
    pilot_overhead: float | None  # share of the block's symbols
    los_accuracy: float | None  # OFF with LoS, or ON without; None if LoS is unknown
    tracker_difference: float | None = None  # BDRIS-Track-v0 only
    tracker_difference_interval: Interval = None
    hysteresis_difference: float | None = None  # BDRIS-Switch-v0 with a switch_cost only
    hysteresis_difference_interval: Interval = None
    switches_per_100: float | None = None  # changes of state in a hundred blocks
    worst_user: float | None = None  # BDRIS-Beam-v0 only: the lowest rate of each block
    decision_ms: float | None = None  # BDRIS-Beam-v0 only: the time for one observation
    # Only under wrappers that change the reward, and for the policies that they can score.
    wrapped_reward: float | None = None
    wrapped_difference: float | None = None  # from `tracker`, or else from the reference
    wrapped_difference_interval: Interval = None
    bound: bool = False  # no receiver can reach its reward, and no other row is above it


# With fewer, a channel file says too little of how its stretches differ.
MIN_STRETCHES = 4


def score_all(
    task: Task, episodes: Episodes, traces: dict[str, Trace], los: np.ndarray | None
) -> dict[str, Score]:
    scenario, kept = task.scenario, episodes.kept
    rewards = {name: trace.rewards(scenario) for name, trace in traces.items()}
    means = {name: float(kept(reward).mean()) for name, reward in rewards.items()}
    reference_rate = kept(traces[task.reference].throughput).mean()
    start, end = (means[name] for name in task.gap)
    bounds = _bounds(task, means)
    reference = traces.get("tracker", traces[task.reference])
    rules = baselines(task)
    rewrapped = any(
        trace.wrapped_reward is not None and not np.allclose(trace.wrapped_reward, rewards[name])
        for name, trace in traces.items()
    )

    def score(name: str, trace: Trace) -> Score:
        rate, on, pilots = map(kept, trace[:3])
        difference, interval = mean_interval(episodes, rewards[name] - rewards[task.reference])
        beyond: dict[str, Any] = _wrapped(episodes, trace, reference) if rewrapped else {}
        if rival := next((rule for rule in ("tracker", "hysteresis") if rule in rules), None):
            paired = mean_interval(episodes, rewards[name] - rewards[rival])
            beyond[f"{rival}_difference"], beyond[f"{rival}_difference_interval"] = paired
        beyond |= {"on_share": None, "pilot_overhead": None}
        if trace.worst_user is not None:
            beyond["worst_user"] = float(kept(trace.worst_user).mean())
        else:
            beyond["on_share"] = float(on.mean())
            beyond["pilot_overhead"] = float(
                (pilots / scenario.coherence_symbols).clip(max=1).mean()
            )
            beyond["switches_per_100"] = float(100 * kept(trace.switches()).mean())
        return Score(
            throughput=float(rate.mean()),
            reward=means[name],
            ratio=float(rate.mean() / reference_rate) if reference_rate > 0 else None,
            difference=difference,
            difference_interval=interval,
            gap_closed=(means[name] - start) / (end - start) if end - start > 1e-12 else None,
            percentile_5=float(np.percentile(rate, 5)),
            los_accuracy=None if los is None else float(np.mean(on != kept(los))),
            bound=name in bounds,
            **beyond,
        )

    return {name: score(name, trace) for name, trace in traces.items()}


def _wrapped(episodes: Episodes, trace: Trace, reference: Trace) -> dict[str, Any]:
    if trace.wrapped_reward is None:
        return {}
    scores: dict[str, Any] = {"wrapped_reward": float(episodes.kept(trace.wrapped_reward).mean())}
    if reference.wrapped_reward is not None:
        paired = mean_interval(episodes, trace.wrapped_reward - reference.wrapped_reward)
        scores["wrapped_difference"], scores["wrapped_difference_interval"] = paired
    return scores


def has_interval(episodes: Episodes) -> bool:
    return _effective_stretches(episodes) >= (2 if episodes.first_block is None else MIN_STRETCHES)


def mean_interval(episodes: Episodes, values: np.ndarray) -> tuple[float, Interval]:
    """The mean over all counted blocks, and its 95% Student interval over the stretches."""
    from scipy import stats  # slow to import

    means, sizes = episodes.by_stretch(values)
    mean = float(np.average(means, weights=sizes))
    if not has_interval(episodes):
        return mean, None
    count = _effective_stretches(episodes)
    error = np.linalg.norm(sizes / sizes.sum() * (means - mean)) * np.sqrt(count / (count - 1))
    half = float(stats.t.ppf(0.975, count - 1) * error)
    return mean, (mean - half, mean + half)


def _effective_stretches(episodes: Episodes) -> int:
    """Kish's count, which is lower than their number if a few hold most of the blocks."""
    sizes = np.bincount(episodes.stretch, episodes.counted)
    return round(sizes.sum() ** 2 / (sizes**2).sum())


def _bounds(task: Task, rewards: dict[str, float]) -> list[str]:
    """What bounds the reward of the env's policies, and of all else in this comparison.

    `oracle` bounds only switching, and `best_codeword` only its own codebook. A row with another
    protocol or codebook can beat them, and they are then shown as any other.
    """
    foreseeing = ("oracle", "best_codeword", "perfect_csi")
    best = max(reward for name, reward in rewards.items() if name not in foreseeing)
    candidates = () if task.env == BEAM else (task.gap[1], "perfect_csi")
    return [name for name in candidates if name in rewards and rewards[name] >= best - 1e-9]
