"""The report of a study."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bdris_gym.output.files import optional_picture
from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, plot_style
from bdris_gym.output.text import printable

from ..envs import record_of
from .curves import Point, curves_of
from .figure import looks
from .keys import shown_keys
from .latex import curves_table, scores_table
from .page import Picture, Report
from .sentences import condition_sentences
from .sweep import for_a_paper
from .table import with_scores

_LEGEND = (
    "Trained policies show the interquartile mean across seeds and, in brackets, its 95% "
    "interval across seeds, on these episodes."
)


def study_report(summary: dict[str, Any]) -> Report:
    points = summary["points"]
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
            rows.append({"Policy": name} | values | {"Seeds": str(policy["seeds"] or "")})

    rows = with_scores(rows, points[0]["env"], records)
    switching = record_of(points[0]["env"]).sends_pilots
    latex = scores_table(points[0]["policies"], points[0]["reference"])
    if swept:
        latex = curves_table(curves_of(points))
    results = summary if swept else summary | {"policies": points[0]["policies"]}
    legend = _LEGEND + " NP is neyman_pearson." * switching
    others = shown_keys(points).others
    return Report(
        results, records, sentences, warnings, rows, legend, lambda: _draw(points), others, latex
    )


def _draw(points: list[Point]) -> list[Picture]:
    swept, bars = list(points[0]["values"]), "Bars are 95% intervals across seeds."
    pictures = for_a_paper(curves_of(points), f"Against {', '.join(swept)}", bars) if swept else []
    with optional_picture("the study's picture"):
        if not swept:
            figure = across_seeds(points[0]["policies"])
            pictures.append(Picture("Across seeds", bars, figure_bytes(figure)))
        elif record_of(points[0]["env"]).sends_pilots:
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
    axes.set_yticks(places, list(policies))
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
        axes.errorbar(shares, *_with_errors(rows, "throughput"), label=name, **look)
    axes.set(xlabel="Blocks with the panel ON (%)", ylabel=THROUGHPUT)
    figure.legend(loc="outside right upper")
    return figure


def _with_errors(policies: list[dict[str, Any]], metric: str) -> tuple[np.ndarray, np.ndarray]:
    means = np.array([policy[metric] for policy in policies])
    ends = [policy[f"{metric}_interval"] or (policy[metric],) * 2 for policy in policies]
    return means, abs(np.transpose(ends) - means)
