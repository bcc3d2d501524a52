"""The report of a study."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, line_style, plot_style
from bdris_gym.output.text import printable

from ..envs import record_of
from .keys import shown_keys
from .page import Picture, Report
from .sentences import condition_sentences
from .table import with_scores

_LEGEND = (
    "Trained policies show the interquartile mean across seeds and, in brackets, its 95% "
    "interval across seeds, on these episodes."
)


def study_report(summary: dict[str, Any]) -> Report:
    points = summary["points"]
    swept = list(points[0]["values"])
    sentences = condition_sentences(*points)
    warnings = list(dict.fromkeys(doubt for point in points for doubt in point["warnings"]))
    if summary["unfinished"]:
        sentences.append(f"Left out as unfinished: {', '.join(summary['unfinished'])}.")

    records, rows = [], []
    for point in points:
        values = {key: printable(str(value)) for key, value in point["values"].items()}
        for name, policy in point["policies"].items():
            scalars = {key: value for key, value in policy.items() if key != "throughput_by_seed"}
            records.append({"policy": name} | point["values"] | scalars)
            rows.append({"Policy": name} | values | {"Seeds": str(policy["seeds"] or "")})

    rows = with_scores(rows, points[0]["env"], records)
    switching = record_of(points[0]["env"]).sends_pilots
    bars = "Bars are 95% intervals across seeds."
    if swept:
        figures = {f"Against {', '.join(swept)}": against_swept(points)}
        if switching:
            figures["Throughput against time switched ON"] = against_on_share(points)
    else:
        figures = {"Across seeds": across_seeds(points[0]["policies"])}
    pictures = [Picture(title, bars, figure_bytes(figure)) for title, figure in figures.items()]
    results = summary if swept else summary | {"policies": points[0]["policies"]}
    legend = _LEGEND + " NP is neyman_pearson." * switching
    others = shown_keys(points).others
    return Report(results, records, sentences, warnings, rows, legend, pictures, others)


Point = dict[str, Any]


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
    axes.set_yticks(places, list(policies))
    axes.set(xlabel=THROUGHPUT, ylim=(len(policies) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@plot_style()
def against_swept(points: list[Point]) -> Figure:
    values = [list(point["values"].values()) for point in points]
    numeric = all(len(each) == 1 and isinstance(each[0], int | float) for each in values)
    places = [each[0] if numeric else "\n".join(printable(str(v)) for v in each) for each in values]
    if numeric:
        order = np.argsort(places)
        places, points = [places[i] for i in order], [points[i] for i in order]
    figure = Figure((9, 3.8))
    panels = {"throughput": THROUGHPUT, "reward": "Reward (bit/s/Hz)"}
    for axes, (metric, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        _draw(axes, points, lambda at, policy: places[at], metric)
        axes.set(xlabel=", ".join(points[0]["values"]), ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return figure


@plot_style()
def against_on_share(points: list[Point]) -> Figure:
    figure = Figure((9, 4))
    axes = figure.subplots()
    _draw(axes, points, lambda at, policy: 100 * policy["on_share"], "throughput")
    axes.set(xlabel="Blocks with the panel ON (%)", ylabel=THROUGHPUT)
    figure.legend(loc="outside right upper")
    return figure


def _draw(axes: Axes, points: list[Point], place: Callable[[int, Any], Any], metric: str) -> None:
    """A line for each policy, through the points that have it."""
    for index, name in enumerate(dict.fromkeys(n for point in points for n in point["policies"])):
        own = {at: p["policies"][name] for at, p in enumerate(points) if name in p["policies"]}
        means, errors = _with_errors(list(own.values()), metric)
        places = list(map(place, own, own.values()))
        axes.errorbar(places, means, errors, label=name, **line_style(index, marked=True))


def _with_errors(policies: list[dict[str, Any]], metric: str) -> tuple[np.ndarray, np.ndarray]:
    means = np.array([policy[metric] for policy in policies])
    ends = [policy[f"{metric}_interval"] or (policy[metric],) * 2 for policy in policies]
    return means, abs(np.transpose(ends) - means)
