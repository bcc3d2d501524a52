"""The step Score: a pure function from what was played to the rows of the table."""

from dataclasses import replace

import numpy as np

from ..envs import record_of
from ..envs.columns import Score
from ..envs.record import Played


def score(played: Played) -> dict[str, Score]:
    """A field that needs a row which was not played is None."""
    record, episodes, traces = record_of(played.task.env), played.episodes, played.traces
    rewards = {name: episodes.kept(trace.reward).mean() for name, trace in traces.items()}
    reference_rate = episodes.kept(traces[record.reference].throughput).mean()
    start, end = (rewards.get(name, np.nan) for name in record.gap)
    rewrapped = any(
        trace.wrapped_reward is not None and not np.allclose(trace.wrapped_reward, trace.reward)
        for trace in traces.values()
    )
    best = max(played.rivals, key=rewards.__getitem__, default=None)

    scores = {}
    for name, trace in traces.items():
        rate, reward = episodes.kept(trace.throughput), rewards[name]
        difference, interval = episodes.mean_interval(
            trace.reward - traces[record.reference].reward
        )
        common = Score(
            throughput=float(rate.mean()),
            reward=float(reward),
            ratio=float(rate.mean() / reference_rate) if reference_rate > 0 else None,
            difference=difference,
            difference_interval=interval,
            gap_closed=float((reward - start) / (end - start)) if end - start > 1e-12 else None,
            percentile_5=float(np.percentile(rate, 5)),
            decision_ms=played.decision_ms.get(name),
            foresees=name in played.foreseeing,
        )
        if best:
            lead, around = played.lead(name, best)
            common = replace(common, best_baseline=best, best_baseline_difference=lead)
            common = replace(common, best_baseline_difference_interval=around)
        if rewrapped:
            common = _with_wrapped_reward(played, name, common)
        scores[name] = record.score(played, name, common)
    return scores


def _with_wrapped_reward(played: Played, name: str, common: Score) -> Score:
    record, episodes = record_of(played.task.env), played.episodes
    if (earned := played.traces[name].wrapped_reward) is None:
        return common
    common = replace(common, wrapped_reward=float(episodes.kept(earned).mean()))
    rival = played.traces.get(record.rival or record.reference)
    if rival is None or rival.wrapped_reward is None:
        return common
    lead, interval = episodes.mean_interval(earned - rival.wrapped_reward)
    return replace(common, wrapped_difference=lead, wrapped_difference_interval=interval)
