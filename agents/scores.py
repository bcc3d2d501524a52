"""`Score`, one row of a report."""

from dataclasses import dataclass, field, fields
from typing import Any

from .episodes import Interval


@dataclass(frozen=True)
class Score:
    """One policy's means over all blocks. Rates are in bit/s/Hz, and shares run from 0 to 1.

    The reference is `neyman_pearson`, or `closed_form` in BDRIS-Beam-v0. Differences and the gap
    are taken on reward, which is throughput unless a cost is set.
    Intervals are 95% Student intervals over episodes, or over the disjoint stretches of a channel
    file, and None where there are too few.

    Each env adds attributes of its own, such as `on_share` or `worst_user`, which
    docs/evaluation.md lists. Those of another env are None.
    """

    throughput: float
    reward: float
    ratio: float | None  # throughput over that of the reference
    difference: float  # from the reference, paired by episode
    difference_interval: Interval
    gap_closed: float | None  # from the reference to the bound, or from `random` to `optimiser`
    percentile_5: float  # of the throughput of single blocks
    # Only under wrappers that change the reward, and for the policies that they can score.
    wrapped_reward: float | None = None
    wrapped_difference: float | None = None  # from `tracker`, or else from the reference
    wrapped_difference_interval: Interval = None
    bound: bool = False  # no receiver can reach its reward, and no other row is above it

    def __getattr__(self, name: str) -> Any:
        if name.removesuffix("_interval") not in env_columns():
            raise AttributeError(f"A Score has no attribute {name!r}.")


def column(heading: str, form: str | None = None) -> Any:
    """A field of an env's subclass of `Score`, as tables show it.

    One with no `form` is a paired difference, and has a second field that ends in `_interval`.
    """
    return field(default=None, metadata={"column": (heading, form)})


def env_columns() -> dict[str, tuple[str, str | None]]:
    """The heading and the form of every env's own columns."""
    every = (each for kind in Score.__subclasses__() for each in fields(kind))
    return {each.name: each.metadata["column"] for each in every if each.metadata}
