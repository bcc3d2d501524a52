"""`Sweep`, the record of a finished sweep."""

import functools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bdris_gym.errors import count_of, listed

from ..envs import record_of
from ..reports.curves import (
    Curve,
    Curves,
    checked_labels,
    curves_of,
    curves_of_column,
    trained_text,
    usual_rows,
)
from ..reports.latex import curves_table
from ..reports.names import short_names
from ..reports.page import FIGURE, Report, check_report_folder, render, write_report
from ..reports.sweep import sweep_report, sweep_rows, sweep_sentences
from ..reports.table import text_table
from .points import Point, trained_at, transfer_notes
from .result import Evaluation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Sweep(Mapping[Any, Evaluation]):
    """`result[20]` is the `Evaluation` at that value, and `result[32, "all"]` that at two.

    It prints as its table, in a notebook too.
    """

    swept: tuple[str, ...]  # the keys. The first is on the x axis.
    points: dict[Any, Evaluation]
    shown: tuple[str, ...]  # the rows of its table: all but those that only another one needed
    notes: tuple[str, ...] = ()
    # For each trained policy that the sweep takes away from them, its values of the swept keys.
    trained_at: dict[str, dict[str, Any]] | None = None

    def __getitem__(self, point: Any) -> Evaluation:
        if point in self.points:
            return self.points[point]
        for each, found in self.points.items():
            if _rounded(each) == _rounded(point):
                return found
        raise KeyError(f"{point!r} was not swept. The points are {listed(self.points)}.")

    def __iter__(self) -> Iterator[Any]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        sentences, rows = _summary(self)
        return "\n".join([*sentences, "", text_table(rows)])

    def _repr_html_(self) -> str:
        sentences, rows = _summary(self)
        return render("summary.html", sentences=sentences, warnings=[], rows=rows)

    def plot(
        self,
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
        y: str | None = None,
    ) -> "Axes":
        """Draws the curves on `ax`, or on a new figure of pyplot, and returns the axes.

        `labels` picks the rows to draw, and gives each the name that the legend shows. `y` names
        another column of results.csv for the y axis, such as `pilot_overhead`.
        """
        from ..reports import column, figure  # matplotlib is slow to import

        draw = functools.partial(figure.draw_curves, _drawn(self, _points(self), labels, y))
        return column.on_new_axes(draw) if ax is None else column.on_axes(ax, draw)

    def save(
        self,
        folder: str | os.PathLike[str],
        labels: Mapping[str, str] | None = None,
        y: str | None = None,
    ) -> None:
        """Writes figure.pdf, figure.png, table.tex and a report, but never over a file of yours.

        `labels` and `y` choose what the figure and table.tex show, as in `plot`.
        """
        check_report_folder(Path(folder), *FIGURE)
        write_report(Path(folder), report_of_sweep(self, labels, y))


def _rounded(point: Any) -> Any:
    """So that 0.3 is the 0.30000000000000004 of `np.arange`."""
    if isinstance(point, tuple):
        return tuple(map(_rounded, point))
    return float(f"{point:.12g}") if isinstance(point, float) else point


def sweep_of(points: Sequence[Point], found: Sequence[Evaluation]) -> Sweep:
    swept, by_values, shown = tuple(points[0].values), {}, []
    for (values, job), each in zip(points, found, strict=True):
        by_values[tuple(values.values()) if len(swept) > 1 else values[swept[0]]] = each
        shown += [name for name in each.policies if name not in job.needed]
    notes = tuple(transfer_notes(points))
    return Sweep(swept, by_values, tuple(dict.fromkeys(shown)), notes, trained_at(points))


def report_of_sweep(
    found: Sweep, labels: Mapping[str, str] | None = None, y: str | None = None
) -> Report:
    points, first = _points(found), next(iter(found.values()))
    drawn, every = _drawn(found, points, labels, y), curves_of(points, _names(found))
    # The leads are in reward, and so belong under no other column.
    leads = _leads(found, points, labels) if drawn.metric in ("throughput", "reward") else []
    latex = curves_table(curves_of(points, labels or _names(found), y), leads)
    rows = sweep_rows(every, _leads(found, points, None))
    sentences = sweep_sentences(points, every, found.notes)
    return sweep_report(points, drawn, latex, sentences, rows, found.notes, first.legend)


def _points(found: Sweep) -> list[dict[str, Any]]:
    """With every column and every interval."""
    points = []
    for at, each in found.items():
        rows = {name: asdict(score) for name, score in each.policies.items()}
        for name, row in rows.items():
            row |= (each.intervals or {}).get(name, {})
            for metric in ("throughput", "reward"):
                blocks = getattr(each.traces[name], metric)
                row[f"{metric}_interval"] = each.episodes.mean_interval(blocks)[1]
        values = dict(zip(found.swept, at if len(found.swept) > 1 else [at], strict=True))
        points.append({"values": values, **each.conditions, "policies": rows})
    return points


def _names(found: Sweep) -> dict[str, str]:
    """Of all the rows that were asked for."""
    names = short_names(found.shown)
    for name, values in (found.trained_at or {}).items():
        names[name] += trained_text(values)
    return names


def _drawn(found: Sweep, points: list[dict[str, Any]], labels: Any, y: str | None) -> Curves:
    first, rows = next(iter(found.values())), [point["policies"] for point in points]
    if labels is None:
        usual = usual_rows(rows, first.own, first.conditions["reference"], y)
        labels = {
            name: text for name, text in _names(found).items() if first.chosen or name in usual
        }
    known = dict.fromkeys(name for each in rows for name in each)
    return curves_of_column(points, checked_labels(labels, known), y)


def _leads(
    found: Sweep, points: list[dict[str, Any]], labels: Mapping[str, str] | None
) -> list[Curve]:
    """Of the user's rows over the best baseline or, if some were left out, over a named one."""
    first = next(iter(found.values()))
    own = [name for name in first.own if labels is None or name in labels]
    overs = [each.conditions.get("best_baseline") for each in found.values()]
    rival = "best"
    if not all(overs) or "unrivalled" in first.conditions:
        rival = _best_throughout(found, labels or ())
        overs, rival = [rival] * len(found), (labels or {}).get(rival, rival)
    led = []
    for point, each, over in zip(points, found.values(), overs, strict=True):
        leads = {name: each.lead(name, str(over)) for name in own}
        rows = {
            name: {"difference": x.mean, "difference_interval": x.interval}
            for name, x in leads.items()
        }
        led.append(point | {"policies": rows})
    shown = labels or short_names(found.shown)
    names = {name: f"{shown[name]} vs {rival}" for name in own}
    return curves_of(led, names, "difference").lines


def _best_throughout(found: Sweep, labelled: Collection[str]) -> str:
    """Of the baselines that every point played, and that a receiver could play.

    If some of them are `labelled`, it is one of those, since a table shows no others.
    """
    first, points = next(iter(found.values())), found.values()
    played = [
        name
        for name, baseline in record_of(first.conditions["env"]).baselines.items()
        if not (baseline.foresees or name in first.own)
        and all(name in each.policies for each in points)
    ]
    played = [name for name in played if name in labelled] or played
    return max(played, key=lambda name: sum(each.policies[name].reward for each in points))


def _summary(found: Sweep) -> tuple[list[str], list[dict[str, str]]]:
    points = _points(found)
    curves = curves_of(points, _names(found))
    sentences = sweep_sentences(points, curves, found.notes)
    if texts := {text for point in points for text in point["warnings"]}:
        count = count_of(len(texts), "warning")
        sentences.append(f"Mind the {count}. Each point lists its own in conditions['warnings'].")
    return sentences, sweep_rows(curves, _leads(found, points, None))
