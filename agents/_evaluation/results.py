"""What an evaluation finds."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bdris_gym._output.backend import import_matplotlib

from .._episodes import Episodes
from .play import Trace

Interval = tuple[float, float] | None


@dataclass(frozen=True)
class Score:
    """One policy's means over all blocks. Rates are in bit/s/Hz, and shares run from 0 to 1.

    Differences and the gap are taken on reward, which is throughput unless `on_cost` is set.
    Intervals are 95% Student intervals over episodes, or over the disjoint stretches of a channel
    file, and None where there are too few.
    """

    throughput: float
    reward: float
    ratio: float | None  # throughput over that of `neyman_pearson`
    difference: float  # from `neyman_pearson`, paired by episode
    difference_interval: Interval
    gap_closed: float | None  # of the way from `neyman_pearson` to `oracle` or `best_codeword`
    percentile_5: float  # of the throughput of single blocks
    on_share: float
    pilot_overhead: float  # share of the block's symbols
    los_accuracy: float | None  # OFF with LoS, or ON without; None if LoS is unknown
    tracker_difference: float | None = None  # BDRIS-Track-v0 only
    tracker_difference_interval: Interval = None
    bound: bool = False  # no receiver can reach its reward, and no other row is above it


@dataclass(frozen=True)
class Evaluation:
    """`policies[name]` is a `Score`. `print()` it for the table, or `save` the whole report."""

    policies: dict[str, Score]
    setting: dict[str, Any] = field(repr=False)  # what was played, as in results.json
    _episodes: Episodes = field(repr=False)
    _traces: dict[str, Trace] = field(repr=False)
    _los: np.ndarray | None = field(repr=False)
    _entrants: tuple[str, ...] = field(repr=False)  # the policies that are not built in

    def __str__(self) -> str:
        from .._report.table import score_rows, text_table
        from .setting import setting_sentences

        table = text_table(score_rows(self.policies))
        return "\n".join([*setting_sentences(self.setting), "", table])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes results.json, results.csv and report.html."""
        import_matplotlib()
        from .._report.comparison import write_comparison  # matplotlib is slow to import

        write_comparison(self, Path(folder))
