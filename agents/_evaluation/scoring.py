"""From traces to scores."""

import numpy as np

from .._task import TRACK, Task
from .play import Trace
from .results import Interval, Score


def score_all(task: Task, traces: dict[str, Trace], los: np.ndarray | None) -> dict[str, Score]:
    scenario = task.scenario
    rewards = {name: trace.episode_rewards(scenario.on_cost) for name, trace in traces.items()}
    paper, paper_rate = rewards["neyman_pearson"], traces["neyman_pearson"].throughput.mean()
    gap = rewards["best_codeword" if task.env == TRACK else "oracle"].mean() - paper.mean()

    def score(name: str, trace: Trace) -> Score:
        difference, interval = paired_difference(rewards[name], paper)
        beyond_tracker: tuple[float | None, Interval] = (None, None)
        if task.env == TRACK:
            beyond_tracker = paired_difference(rewards[name], rewards["tracker"])
        return Score(
            throughput=float(trace.throughput.mean()),
            reward=float(rewards[name].mean()),
            ratio=float(trace.throughput.mean() / paper_rate) if paper_rate > 0 else None,
            difference=difference,
            difference_interval=interval,
            gap_closed=float(difference / gap) if gap > 1e-12 else None,
            percentile_5=float(np.percentile(trace.throughput, 5)),
            on_share=float(trace.ris_on.mean()),
            pilot_overhead=float(np.minimum(trace.pilots / scenario.coherence_symbols, 1).mean()),
            los_accuracy=None if los is None else float(np.mean(trace.ris_on != los)),
            tracker_difference=beyond_tracker[0],
            tracker_difference_interval=beyond_tracker[1],
        )

    return {name: score(name, trace) for name, trace in traces.items()}


def paired_difference(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, Interval]:
    """The mean difference and its 95% interval. Blocks are correlated, so episodes are the unit."""
    from scipy import stats  # slow to import

    differences = ours - theirs
    mean, count = float(differences.mean()), len(differences)
    if count < 2:
        return mean, None
    half = float(stats.t.ppf(0.975, count - 1) * differences.std(ddof=1) / np.sqrt(count))
    return mean, (mean - half, mean + half)
