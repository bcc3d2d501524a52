"""`Score`, one row of a report, and the order of its columns."""

from dataclasses import dataclass

from ..play.episodes import Interval


@dataclass(frozen=True)
class Score:
    """One policy's means over all blocks. Rates are in bit/s/Hz, and shares run from 0 to 1.

    The reference is `neyman_pearson`, or `closed_form` in BDRIS-Beam-v0. Differences and the gap
    are taken on reward, which is throughput unless a cost is set.
    Intervals are 95% Student intervals over episodes, or over the disjoint stretches of a channel
    file, and None where there are too few. A field that belongs to another env is None.
    """

    throughput: float
    reward: float
    ratio: float | None  # throughput over that of the reference
    difference: float  # from the reference, paired by episode
    difference_interval: Interval
    gap_closed: float | None  # from the reference to the bound, or from `random` to `optimiser`
    percentile_5: float  # of the throughput of single blocks
    on_share: float | None = None  # None in BDRIS-Beam-v0, as are the overhead and the switches
    pilot_overhead: float | None = None  # share of the block's symbols
    los_accuracy: float | None = None  # OFF with LoS, or ON without; None if LoS is unknown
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
    optimiser_difference: float | None = None  # BDRIS-Beam-v0 only
    optimiser_difference_interval: Interval = None
    # The lead to quote: over the baseline that earned most here, of those that a receiver could
    # play. All three are None if `baselines` left one of those out.
    best_baseline_difference: float | None = None
    best_baseline_difference_interval: Interval = None
    best_baseline: str | None = None
    foresees: bool = False  # it knows what no receiver could, so it counts as no baseline


# The columns of results.csv, each with its interval if it has one. Programs read them by place, so
# a new one goes at the end, as a new field does.
COLUMNS = (
    *("throughput", "reward", "ratio", "difference", "gap_closed", "percentile_5"),
    *("wrapped_reward", "wrapped_difference", "bound"),
    *("tracker_difference", "hysteresis_difference"),
    *("on_share", "switches_per_100", "pilot_overhead", "los_accuracy"),
    *("worst_user", "decision_ms", "optimiser_difference"),
    *("best_baseline_difference", "best_baseline"),
)
# These stand in every report. Any other is left out if no row has a value.
CONSTANT_COLUMNS = (*COLUMNS[:6], "best_baseline_difference", "best_baseline")
