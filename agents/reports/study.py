"""The report of a study."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bdris_gym.output.files import optional_picture
from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, plot_style
from bdris_gym.output.text import printable

from ..envs import record_of
from .column import files, looks
from .curves import (
    Curves,
    Point,
    checked_labels,
    curves_of,
    curves_of_column,
    learning_of,
    usual_rows,
)
from .figure import draw_learning
from .keys import shown_keys
from .latex import curves_table, scores_table
from .names import mark
from .page import Picture, Report
from .sentences import condition_sentences
from .sweep import for_a_paper
from .table import with_scores

_LEGEND = (
    "Trained policies show the interquartile mean across seeds. Its 95% interval covers both the "
    "seeds and the episodes, and so does that of each paired lead. One seed gives no interval. "
    "Those of the baselines cover the episodes."
)


def study_report(
    summary: dict[str, Any],
    every_row: bool,
    labels: Mapping[str, str] | None = None,
    y: str | None = None,
) -> Report:
    """A sweep's figure has the column `y`, and the rows in `labels`, `every_row` or the usual."""
    points = summary["points"]
    if labels:
        checked_labels(labels, dict.fromkeys(n for point in points for n in point["policies"]))
    swept = list(points[0]["values"])
    sentences = condition_sentences(*points)
    warnings = list(dict.fromkeys(warning for point in points for warning in point["warnings"]))
    if summary["unfinished"]:
        sentences.append(f"Left out as unfinished: {', '.join(summary['unfinished'])}.")

    records, rows = [], []
    for point in points:
        values = {key: printable(str(value)) for key, value in point["values"].items()}
        for name, policy in point["policies"].items():
            scalars = {key: value for key, value in policy.items() if key != "throughput_by_seed"}
            records.append({"policy": name} | point["values"] | scalars)
            seeds = str(policy["seeds"] or "")
            rows.append({"Policy": name + mark(policy)} | values | {"Seeds": seeds})

    drawn = _drawn(points, every_row, labels, y) if swept else None
    first, record = points[0], record_of(points[0]["env"])
    short = f" {record.short_reference} is {record.reference}." if record.short_reference else ""
    return Report(
        results=summary if swept else summary | {"policies": first["policies"]},
        records=records,
        sentences=sentences,
        warnings=warnings,
        rows=with_scores(rows, first["env"], records),
        legend=_LEGEND + short,
        draw=lambda: _draw(points, drawn, labels),
        other_keys=shown_keys(points).others,
        latex=_curves_table(points, labels, y)
        if swept
        else scores_table(first["policies"], first, labels),
    )


def _trained(points: list[Point]) -> list[str]:
    return [name for point in points for name, row in point["policies"].items() if row["seeds"]]


def _drawn(
    points: list[Point], every_row: bool, labels: Mapping[str, str] | None, y: str | None
) -> Curves:
    if not labels and not every_row:
        rows = [point["policies"] for point in points]
        labels = {n: n for n in usual_rows(rows, _trained(points), points[0]["reference"], y)}
    return curves_of_column(points, labels, y)


def _curves_table(points: list[Point], labels: Mapping[str, str] | None, y: str | None) -> bytes:
    curves, names = curves_of(points, labels, y), labels or {}
    if curves.metric not in ("throughput", "reward"):
        return curves_table(curves)
    trained = {n: names.get(n, n) for n in _trained(points) if n in names or not names}
    rivals = {"difference": points[0]["reference"]}
    if all(point["best_baseline"] for point in points):
        rivals["best_baseline_difference"] = "best"
    leads = [
        line
        for metric, rival in rivals.items()
        if trained
        for line in curves_of(
            points,
            {n: f"{text} vs {names.get(rival, rival)}" for n, text in trained.items()},
            metric,
        ).lines
    ]
    return curves_table(curves, leads)


def _draw(
    points: list[Point], drawn: Curves | None, labels: Mapping[str, str] | None
) -> list[Picture]:
    swept, bars = list(points[0]["values"]), "Bars are 95% intervals over seeds and episodes."
    pictures = for_a_paper(drawn, f"Against {', '.join(swept)}", bars) if drawn else []
    with optional_picture("the learning curves"):
        made = files("learning", functools.partial(draw_learning, learning_of(points, labels)))
        caption = (
            "The reward on the validation episodes. Each line is the interquartile mean over the "
            "seeds, and its band runs from the worst seed to the best. learning.pdf is for a paper."
        )
        pictures.append(Picture("Learning", caption, made["learning.png"], narrow=True, files=made))
    with optional_picture("the study's picture"):
        if not swept:
            figure = across_seeds(points[0]["policies"])
            pictures.append(Picture("Across seeds", bars, figure_bytes(figure)))
        elif all(row["on_share"] is not None for row in points[0]["policies"].values()):
            title = "Throughput against time switched ON"
            pictures.append(Picture(title, bars, figure_bytes(against_on_share(points))))
    return pictures


@plot_style()
def across_seeds(policies: dict[str, Any]) -> Figure:
    figure = Figure((9, 1.2 + 0.32 * len(policies)))
    axes = figure.subplots()
    means, errors = _with_errors(list(policies.values()), "throughput")
    places = range(len(policies))
    axes.errorbar(
        means, places, xerr=errors, fmt="o", color="black", capsize=4, label="interquartile mean"
    )
    seeds = [
        (value, place)
        for place, policy in enumerate(policies.values())
        for value in policy.get("throughput_by_seed", [])
    ]
    axes.plot(*np.transpose(seeds), "|", color=COLOURS[0], markersize=16, label="one seed")
    axes.set_yticks(places, [name + mark(row) for name, row in policies.items()])
    axes.set(xlabel=THROUGHPUT, ylim=(len(policies) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@plot_style()
def against_on_share(points: list[Point]) -> Figure:
    figure = Figure((9, 4))
    axes = figure.subplots()
    names = dict.fromkeys(name for point in points for name in point["policies"])
    for name, look in looks(names).items():
        rows = [point["policies"][name] for point in points if name in point["policies"]]
        shares = [100 * row["on_share"] for row in rows]
        axes.errorbar(shares, *_with_errors(rows, "throughput"), label=name + mark(*rows), **look)
    axes.set(xlabel="Blocks with the panel ON (%)", ylabel=THROUGHPUT)
    figure.legend(loc="outside right upper")
    return figure


def _with_errors(policies: list[dict[str, Any]], metric: str) -> tuple[np.ndarray, np.ndarray]:
    means = np.array([policy[metric] for policy in policies])
    ends = [policy[f"{metric}_interval"] or (policy[metric],) * 2 for policy in policies]
    return means, abs(np.transpose(ends) - means)
