"""`Evaluation`, the record of a finished evaluation."""

import functools
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bdris_gym.errors import count_of, unknown
from bdris_gym.output.files import optional_picture

from ..envs.columns import Score
from ..play.episodes import EpisodeSet, Interval
from ..play.loop import Trace
from ..reports.comparison import comparison_report
from ..reports.curves import checked_labels, marked, usual_rows
from ..reports.names import short_names
from ..reports.page import CDF, Picture, Report, check_report_folder, render, write_report
from ..reports.sentences import condition_sentences
from ..reports.table import score_rows, text_table


class Lead(NamedTuple):
    mean: float  # bit/s/Hz
    interval: Interval  # 95%, or None if there are too few episodes or stretches


@dataclass(frozen=True)
class Evaluation:
    """`policies[name]` is a `Score`. It prints as its table, in a notebook too."""

    # It holds none of the user's policies or wrappers, so that it can be pickled.
    policies: dict[str, Score]
    conditions: dict[str, Any]  # what was played, as in results.json
    episodes: EpisodeSet
    traces: dict[str, Trace]
    los: np.ndarray | None  # of each block, where it is known
    own: tuple[str, ...]  # the policies that are not built in
    legend: str
    chosen: tuple[str, ...] | None = None  # the rows to draw, if the user named the baselines
    intervals: dict[str, dict[str, Interval]] | None = None  # by row, those that no `Score` has

    def __repr__(self) -> str:
        table = text_table(score_rows(self.policies, self.conditions["env"]))
        return "\n".join([*_sentences(self), "", table])

    def _repr_html_(self) -> str:
        rows = score_rows(self.policies, self.conditions["env"])
        return render("summary.html", sentences=_sentences(self), warnings=[], rows=rows)

    def lead(self, a: str, b: str) -> Lead:
        """The lead in reward of the row `a` over the row `b`, paired as in the table."""
        a, b = str(a), str(b)  # names that were given as numbers
        for name in (a, b):
            if name not in self.traces:
                raise unknown("row", name, self.traces)
        return Lead(*self.episodes.mean_interval(self.traces[a].reward - self.traces[b].reward))

    def save(self, folder: str | os.PathLike[str], labels: Mapping[str, str] | None = None) -> None:
        """Writes cdf.pdf, cdf.png, table.tex and a report, but never over a file of yours.

        `labels` picks the rows of the CDF and of table.tex, and gives each the name to show.
        """
        report = report_of(self, labels)
        check_report_folder(Path(folder), *CDF)
        write_report(Path(folder), report)


def _sentences(found: Evaluation) -> list[str]:
    """It only points to the warnings, which Python showed as they arose."""
    sentences = condition_sentences(found.conditions)
    if warnings := found.conditions["warnings"]:
        sentences.append(
            f"Mind the {count_of(len(warnings), 'warning')} in conditions['warnings']."
        )
    return sentences


def report_of(found: Evaluation, labels: Mapping[str, str] | None = None) -> Report:
    labels = labels if labels is None else checked_labels(labels, found.policies)
    draw = functools.partial(_draw, found, labels)
    return comparison_report(found.conditions, found.policies, found.legend, draw, labels)


def _draw(found: Evaluation, labels: Mapping[str, str] | None) -> list[Picture]:
    with optional_picture("the report's pictures"):
        from ..reports import plots  # matplotlib is slow to import

        conditions, rows = found.conditions, {n: asdict(s) for n, s in found.policies.items()}
        drawn = found.chosen or usual_rows([rows], found.own, conditions["reference"])
        names = short_names(rows)
        labels = labels or {name: names[name] for name in drawn}
        rates = {name: found.episodes.kept(found.traces[name].throughput) for name in labels}
        cdf = plots.cdf(conditions, rates, {n: marked(labels[n], rows[n]) for n in labels})
        means, episode = plots.pictures(
            conditions["env"], found.policies, found.own, found.traces, found.episodes
        )
        return [means, cdf, episode]
    return []
