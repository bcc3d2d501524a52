"""The plots of a study."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bdris_gym._output.plots import COLOURS, THROUGHPUT, line_style, plot_style
from bdris_gym._output.text import printable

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
        for index, name in enumerate(_policy_names(points)):
            own = [place for place, p in zip(places, points, strict=True) if name in p["policies"]]
            _draw(axes, own, points, name, metric, index)
        axes.set(xlabel=", ".join(points[0]["values"]), ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return figure


@plot_style()
def against_on_share(points: list[Point]) -> Figure:
    figure = Figure((9, 4))
    axes = figure.subplots()
    for index, name in enumerate(_policy_names(points)):
        shares = [100 * p["policies"][name]["on_share"] for p in points if name in p["policies"]]
        _draw(axes, shares, points, name, "throughput", index)
    axes.set(xlabel="Blocks with the panel ON (%)", ylabel=THROUGHPUT)
    figure.legend(loc="outside right upper")
    return figure


def _draw(
    axes: Axes, places: list[Any], points: list[Point], name: str, metric: str, index: int
) -> None:
    policies = [point["policies"][name] for point in points if name in point["policies"]]
    means, errors = _with_errors(policies, metric)
    axes.errorbar(places, means, errors, label=name, **line_style(index, marked=True))


def _policy_names(points: list[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point["policies"]))


def _with_errors(policies: list[dict[str, Any]], metric: str) -> tuple[np.ndarray, np.ndarray]:
    means = np.array([policy[metric] for policy in policies])
    ends = [policy[f"{metric}_interval"] or (policy[metric],) * 2 for policy in policies]
    return means, abs(np.transpose(ends) - means)
