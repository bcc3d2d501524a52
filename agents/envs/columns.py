"""The columns of a report, of which an env declares its own, and `Score`, which is one row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..play.episodes import EpisodeSet, Interval
from ..play.loop import Trace
from ..play.task import Task


@dataclass(frozen=True)
class Score:
    """One policy's means over all blocks. Rates are in bit/s/Hz, and shares run from 0 to 1.

    It is a dataclass with a field for each of the report's columns, such as `throughput`, `reward`
    and `best_baseline_difference`, which docs/evaluation.md lists. A lead also has a field that
    ends in `_interval`. That is the 95% Student interval over episodes, or over the disjoint
    stretches of a recording, and None where there are too few. A field of another env is None.
    """

    @staticmethod
    def of(values: dict[str, Any]) -> "Score":
        return _with_fields(tuple(values))(**values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Score.of, (vars(self),)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


@functools.cache
def _with_fields(names: tuple[str, ...]) -> type[Score]:
    return make_dataclass("Score", names, bases=(Score,), frozen=True)


@dataclass(frozen=True)
class Played:
    """Rows that have played and are yet to be scored, as plain arrays."""

    task: Task
    episodes: EpisodeSet
    traces: dict[str, Trace]
    decision_ms: dict[str, float] = field(default_factory=dict)
    rivals: tuple[str, ...] = ()  # the baselines that a receiver could play, if none was left out
    foreseeing: tuple[str, ...] = ()  # the rows that no receiver could play
    unrivalled: tuple[str, ...] = ()  # the protocols, if better rivals for them play elsewhere

    def best_for(self, name: str) -> str | None:
        return None if name in self.unrivalled else self.best

    def mean(self, blocks: np.ndarray) -> float:
        return float(self.episodes.kept(blocks).mean())

    @functools.cached_property
    def rewards(self) -> dict[str, float]:
        return {name: self.mean(trace.reward) for name, trace in self.traces.items()}

    @functools.cached_property
    def best(self) -> str | None:
        """The baseline that earned most here, of those that a receiver could play."""
        return max(self.rivals, key=self.rewards.__getitem__, default=None)

    @functools.cached_property
    def is_rewrapped(self) -> bool:
        """Whether the user's wrappers change the reward."""
        pairs = ((each.wrapped_reward, each.reward) for each in self.traces.values())
        return any(theirs is not None and not np.allclose(theirs, ours) for theirs, ours in pairs)


# From what was played and the name of a row, an (episodes, blocks) array, or None if it has none.
Blocks = Callable[[Played, str], np.ndarray | None]


@dataclass(frozen=True)
class Column:
    """A field of `Score`, and a column of results.csv and, with a `heading`, of the table."""

    key: str
    heading: str | None = None
    form: str = ".3f"
    # It is the mean of some blocks, perhaps `over` the mean of others. A study gives its interval.
    blocks: Blocks | None = None
    over: Blocks | None = None
    # Or it is any other value.
    value: Callable[[Played, str], Any] | None = None
    is_lead: bool = False  # a paired difference, which has an interval in every report
    always: bool = False  # it stands in the files even if no row has a value
    shown_with: str | None = None  # the table then has it too, beside that column
    axis: str = ""  # its label on a figure's y axis, if it can be drawn. A share is drawn in %.
    place: int = 9  # in the table, which begins with what matters most

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key, f"{self.key}_interval") if self.is_lead else (self.key,)

    def values(self, played: Played, name: str) -> dict[str, Any]:
        """Its fields of that row's score."""
        if self.value:
            return {self.key: self.value(played, name)}
        if not self.blocks or (blocks := self.blocks(played, name)) is None:
            return dict.fromkeys(self.keys)
        if self.is_lead:
            return dict(zip(self.keys, played.episodes.mean_interval(blocks), strict=True))
        if not self.over:
            return {self.key: played.mean(blocks)}
        below = self.over(played, name)
        divisor = 0 if below is None else played.mean(below)
        return {self.key: played.mean(blocks) / divisor if divisor > 1e-12 else None}

    def about(self, centre: float, played: Played, name: str) -> np.ndarray:
        """Blocks whose mean varies as its value does. For a ratio, that is the delta method."""
        assert self.blocks
        blocks = np.asarray(self.blocks(played, name), float)
        if not self.over:
            return blocks
        below = np.asarray(self.over(played, name))
        return (blocks - centre * below) / played.mean(below)

    def interval(self, value: float | None, played: Played, name: str) -> Interval:
        """The 95% interval of a row's value over the episodes, if that is a mean."""
        if not self.blocks or value is None:
            return None
        mean, interval = played.episodes.mean_interval(self.about(value, played, name))
        return interval and (interval[0] - mean + value, interval[1] - mean + value)


def _ahead(played: Played, name: str | None, other: str | None) -> np.ndarray | None:
    """In reward. There is none over a row that was left out."""
    traces = played.traces
    return (
        traces[name].reward - traces[other].reward if name in traces and other in traces else None
    )


def lead_over(baseline: str, where: Callable[[Played], Any] = lambda played: True) -> Column:
    """The table shows it only if it lacks the lead over the best baseline."""

    def blocks(played: Played, name: str) -> np.ndarray | None:
        return _ahead(played, name, baseline) if where(played) else None

    key, heading = f"{baseline}_difference", f"vs {baseline} (95%)"
    axis = f"Lead over {baseline} (bit/s/Hz)"
    return Column(key, heading, blocks=blocks, is_lead=True, axis=axis, place=RIVAL)


RIVAL = 2  # the place in the table of a lead over one baseline
# The lead to quote.
OVER_THE_BEST = (
    Column(
        "best_baseline_difference",
        "vs best (95%)",
        blocks=lambda played, name: _ahead(played, name, played.best_for(name)),
        is_lead=True,
        always=True,
        axis="Lead over the best baseline (bit/s/Hz)",
        place=1,
    ),
    Column("best_baseline", value=Played.best_for, always=True),
)


def first_columns(
    reference: str,
    short: str,
    rival: str | None,
    gap: tuple[str, str],
    bounds: tuple[str, ...],
    quantity: str,
) -> tuple[Column, ...]:
    """Those that every env has. `EnvRecord` explains the arguments."""

    def throughput(played: Played, name: str) -> np.ndarray:
        return played.traces[name].throughput

    def percentile_5(played: Played, name: str) -> float:
        return float(np.percentile(played.episodes.kept(throughput(played, name)), 5))

    def wrapped(played: Played, name: str) -> np.ndarray | None:
        trace = played.traces.get(name)
        return trace.wrapped_reward if trace and played.is_rewrapped else None

    def wrapped_lead(played: Played, name: str) -> np.ndarray | None:
        own, other = wrapped(played, name), wrapped(played, rival or reference)
        return None if own is None or other is None else own - other

    def is_bound(played: Played, name: str) -> bool:
        """A row with another protocol or codebook can beat one that bounds only the env's own."""
        fair = [each for row, each in played.rewards.items() if row not in played.foreseeing]
        return name in bounds and played.rewards[name] >= max(fair) - 1e-9

    main = functools.partial(Column, always=True, place=0)
    return (
        main(
            "throughput",
            "Throughput",
            blocks=throughput,
            axis=f"{quantity.capitalize()} (bit/s/Hz)",
        ),
        main(
            "reward",
            "Reward",
            blocks=lambda played, name: played.traces[name].reward,
            axis="Reward (bit/s/Hz)",
        ),
        main(
            "ratio",
            f"× {short}",
            blocks=throughput,
            over=lambda p, _: throughput(p, reference),
            axis=f"{quantity.capitalize()} over that of {reference}",
            shown_with="reward",
        ),
        main(
            "difference",
            f"vs {short} (95%)",
            blocks=lambda played, name: _ahead(played, name, reference),
            is_lead=True,
            axis=f"Lead over {reference} (bit/s/Hz)",
        ),
        Column(
            "gap_closed",
            "Gap closed",
            ".1%",
            blocks=lambda played, name: _ahead(played, name, gap[0]),
            over=lambda played, _: _ahead(played, gap[1], gap[0]),
            axis="Gap closed (%)",
            always=True,
            shown_with="reward",
        ),
        Column(
            "percentile_5",
            "5th pct",
            value=percentile_5,
            axis=f"5th percentile of the {quantity} (bit/s/Hz)",
        ),
        Column("wrapped_reward", "Your reward", blocks=wrapped, axis="Your reward", place=3),
        Column(
            "wrapped_difference",
            f"Yours vs {rival or short} (95%)",
            blocks=wrapped_lead,
            shown_with="wrapped_reward",
            axis=f"Lead over {rival or reference} in your reward",
            is_lead=True,
            place=3,
        ),
        Column("bound", value=is_bound),
    )
