"""The report of one comparison."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, line_style, plot_style
from bdris_gym.output.text import printable

from ..envs import record_of
from ..evaluation.compare import Comparison
from ..evaluation.conditions import condition_sentences
from ..scores import env_columns
from .page import Picture, Report, write_report
from .table import score_rows

_TIMELINE_BLOCKS = 300
_BASELINE, _BOUND = "#8a8a8a", "#d5d5d5"


def write_comparison(found: Comparison, folder: Path, extras: Sequence[Picture] = ()) -> None:
    conditions, record = found.conditions, record_of(found.task.env)
    policies = {name: asdict(score) for name, score in found.policies.items()}
    # A column that this comparison does not have is left out.
    for key in ("wrapped_reward", "wrapped_difference", *env_columns()):
        if all(score.get(key) is None for score in policies.values()):
            for score in policies.values():
                score.pop(key, None)
                score.pop(f"{key}_interval", None)
    pictures = [
        Picture(
            "Comparison",
            "Blue: your policies. Grey: baselines. Light grey: bounds on the reward.",
            figure_bytes(_means(found)),
        ),
        Picture(
            "Throughput distribution",
            "Over all blocks. Further right is better.",
            figure_bytes(_distribution(found)),
        ),
        Picture(
            "One episode",
            "The first of the episodes.",
            figure_bytes((_timeline if record.sends_pilots else _sum_rates)(found)),
        ),
    ]
    report = Report(
        results=conditions | {"policies": policies},
        records=[{"policy": name} | score for name, score in policies.items()],
        sentences=condition_sentences(conditions),
        rows=score_rows(found),
        legend=record.legend(found.task.scenario),
        pictures=[*pictures, *extras],
        scenario=conditions["scenario"],
    )
    write_report(folder, report)


@plot_style()
def _means(found: Comparison) -> Figure:
    scores = found.policies
    figure = Figure((9, 1.2 + 0.3 * len(scores)))
    rates, differences = figure.subplots(1, 2, sharey=True)
    places = range(len(scores))
    colours = [
        COLOURS[0] if name in found.own else _BOUND if score.bound else _BASELINE
        for name, score in scores.items()
    ]
    bars = rates.barh(places, [score.reward for score in scores.values()], color=colours)
    rates.bar_label(bars, fmt="%.3f", padding=3)
    rates.set_yticks(places, [_label(name) for name in scores])
    rates.invert_yaxis()
    rates.margins(x=0.14)
    costly = any(score.reward < score.throughput - 1e-9 for score in scores.values())
    rates.set_xlabel("Reward (bit/s/Hz)" if costly else THROUGHPUT)

    means = np.array([score.difference for score in scores.values()])
    highs = [(score.difference_interval or (0, score.difference))[1] for score in scores.values()]
    differences.axvline(0, color="black", linewidth=0.8)
    differences.errorbar(means, places, xerr=highs - means, fmt="o", color="black", capsize=3)
    differences.set_xlabel(f"Reward less that of {found.conditions['reference']} (bit/s/Hz)")
    return figure


@plot_style()
def _distribution(found: Comparison) -> Figure:
    figure = Figure((9, 4))
    axes = figure.subplots()
    shares, kept = np.linspace(0, 0.999, 400), found.episodes.kept
    lines = [
        axes.plot(np.quantile(kept(trace.throughput), shares), shares, **line_style(index))[0]
        for index, trace in enumerate(found.traces.values())
    ]
    axes.set(xlabel=THROUGHPUT, ylabel="Share of blocks at or below", ylim=(0, 1))
    figure.legend(lines, [_label(name) for name in found.traces], loc="outside right upper")
    return figure


@plot_style()
def _timeline(found: Comparison) -> Figure:
    traces = {name: trace for name, trace in found.traces.items() if name != "always_off"}
    blocks = min(found.episodes.counted[0], _TIMELINE_BLOCKS)
    rows = {name: trace.ris_on[0, :blocks] for name, trace in traces.items()}
    figure = Figure((9, 3.2 + 0.24 * len(rows)))
    rates, states = figure.subplots(2, sharex=True, height_ratios=(2.4, 0.24 * (len(rows) + 1)))
    edges = np.arange(len(rows["oracle"]) + 1)

    leads = (*found.own, "tracker", "hysteresis", "power_threshold")
    shown = (next(name for name in leads if name in traces), "neyman_pearson")
    handles = [
        rates.stairs(traces[name].throughput[0, :blocks], edges, baseline=None, **style)
        for name, style in zip(shown, map(line_style, range(2)), strict=True)
    ]
    rates.set_ylabel(THROUGHPUT)
    legend = dict(zip(map(_label, shown), handles, strict=True))
    legend["panel ON"] = Patch(color=COLOURS[2])

    strips = [(_label(name), on, COLOURS[2]) for name, on in rows.items()]
    if (los := traces["neyman_pearson"].los) is not None:
        blocked = ~los[0, :blocks]
        strips.insert(0, ("direct path blocked", blocked, "#444444"))
        legend["blocked"] = Patch(color="#444444")
    for place, (_, flags, colour) in enumerate(strips):
        states.stairs(
            place - 0.35 + 0.7 * flags,
            edges,
            baseline=place - 0.35,
            fill=True,
            color=colour,
            linewidth=0,
        )
    states.set_yticks(range(len(strips)), [strip[0] for strip in strips])
    states.set(xlabel="Block", xlim=(0, edges[-1]), ylim=(len(strips) - 0.5, -0.5))
    states.grid(False)
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=4)
    return figure


@plot_style()
def _sum_rates(found: Comparison) -> Figure:
    figure, blocks = Figure((9, 3.6)), min(found.episodes.counted[0], _TIMELINE_BLOCKS)
    axes = figure.subplots()
    for index, (name, trace) in enumerate(found.traces.items()):
        axes.plot(trace.throughput[0, :blocks], label=_label(name), lw=1, **line_style(index))
    axes.set(xlabel="Block", ylabel=THROUGHPUT)
    figure.legend(loc="outside right upper")
    return figure


def _label(name: str) -> str:
    """Matplotlib hides legend entries that start with an underscore."""
    text = printable(name)
    text = text if len(text) <= 36 else f"{text[:17]}…{text[-18:]}"
    return f" {text}" if text.startswith("_") else text
