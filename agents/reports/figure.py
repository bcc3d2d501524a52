"""The figures for a paper: curves against a swept value, the rate's CDF, and learning curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bdris_gym.output.style import DASHES, legend_label

from .column import Drawn, looks
from .curves import Curves, Learning
from .names import ems

_TICK_EMS, _LABEL_EMS = 23, 17  # that fit along the x axis, and along the y axis
_LOG_RANGE = 50  # of the largest x value over the smallest, from which the axis is logarithmic
_FILLS = ("none", "full", "left", "bottom", "right", "top")
_QUANTILES, _MARKERS = 500, 5  # of a CDF. A learning curve has as many markers.


def draw_curves(curves: Curves, axes: Axes) -> Drawn:
    places = np.array(curves.x if curves.is_numeric else range(len(curves.x)), float)
    labels = {line.policy: line.label for line in curves.lines}
    styles, variants = looks(labels), _variant_styles(curves.variants)
    for order, line in enumerate(curves.lines):
        means = np.array([mean for mean, _ in line.means.values()])
        ends = np.transpose([interval or (mean, mean) for mean, interval in line.means.values()])
        name = ", ".join(filter(None, [line.label, curves.variants[line.variant]]))
        axes.errorbar(
            places[list(line.means)],
            means,
            abs(ends - means),
            label=legend_label(name, 80),
            capsize=1.5,
            elinewidth=0.8,
            zorder=3 - order / len(curves.lines),  # the user's own lie on top
            **styles[line.policy] | variants[line.variant],
        )
    _set_x_axis(axes, curves, places)
    is_long = ems(curves.y_label) > _LABEL_EMS
    axes.set_ylabel(curves.y_label.replace(" (", "\n(") if is_long else curves.y_label)
    named = [(labels[name], style | variants[0]) for name, style in styles.items()]
    return Drawn(named + _variant_entries(curves.variants), curves.notes)


def draw_cdf(
    rates: Mapping[str, np.ndarray],
    labels: Mapping[str, str],
    quantity: str,
    notes: Sequence[str],
    axes: Axes,
) -> Drawn:
    """Of the rows in `labels`, from their rates in single blocks."""
    shares, styles = np.linspace(0, 1, _QUANTILES + 1), looks(labels)
    every = _QUANTILES // _MARKERS
    for order, (name, style) in enumerate(styles.items()):
        # Each curve has its markers at other heights, so that equal curves all show.
        first = every * (2 * order + 1) // (2 * len(styles))
        shown = {"markevery": (first, every), "zorder": 3 - order / len(styles)}
        axes.plot(np.quantile(rates[name], shares), shares, fillstyle="none", **style | shown)
    # A few blocks may lie far out, and would squeeze the rest.
    low, high = np.quantile(np.concatenate([rates[name] for name in labels]), [0, 0.9995])
    if margin := 0.03 * (high - low):
        axes.set_xlim(low - margin, high + margin)
    axes.set(xlabel=f"{quantity.capitalize()} (bit/s/Hz)", ylabel="CDF", ylim=(0, 1))
    entries = [(labels[name], style | {"fillstyle": "none"}) for name, style in styles.items()]
    return Drawn(entries, notes)


def draw_learning(learning: Learning, axes: Axes) -> Drawn:
    styles = looks([*dict.fromkeys(band.algo for band in learning.bands), *learning.levels])
    variants = _variant_styles(learning.variants)
    most = max(band.steps[-1] for band in learning.bands)
    unit, words = (1e6, "millions") if most >= 1e6 else (1e3, "thousands")
    for band in learning.bands:
        style, steps = styles[band.algo] | variants[band.variant], band.steps / unit
        axes.fill_between(steps, band.low, band.high, color=style["color"], alpha=0.2, lw=0)
        axes.plot(steps, band.middle, markevery=max(len(steps) // _MARKERS, 1), zorder=3, **style)
    for name, reward in learning.levels.items():
        styles[name] |= {"marker": ""}
        axes.axhline(reward, **styles[name])
    axes.set(xlabel=f"Training steps ({words})", ylabel="Validation reward (bit/s/Hz)")
    named = [(learning.labels[name], style | variants[0]) for name, style in styles.items()]
    return Drawn(named + _variant_entries(learning.variants), learning.notes)


def _variant_styles(variants: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {"fillstyle": _FILLS[at % len(_FILLS)]} | ({"ls": DASHES[at % len(DASHES)]} if text else {})
        for at, text in enumerate(variants)
    ]


def _variant_entries(variants: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    pairs = zip(variants, _variant_styles(variants), strict=True)
    return [(text, style | {"color": "#555555", "marker": "o"}) for text, style in pairs if text]


def _set_x_axis(axes: Axes, curves: Curves, places: np.ndarray) -> None:
    axes.set_xlabel(curves.x_label, parse_math=False)
    spread = places
    above = places[places > 0]
    if curves.is_numeric and len(above) > 2 and places[0] >= 0:
        steps = np.diff(above)
        if _LOG_RANGE * above[0] <= above[-1] and steps.max() > 3 * steps.min():
            if places[0]:
                axes.set_xscale("log")
            else:  # 0 stands one decade before the least of the others
                axes.set_xscale("symlog", linthresh=above[0], linscale=0.9)
                axes.set_xlim(-0.2 * above[0], 1.5 * above[-1])
            spread = np.log(np.maximum(places, above[0] / 10))
    texts = [
        legend_label(text, 24).replace("-", "−" if curves.is_numeric else "-")
        for text in curves.x_texts
    ]
    # The values themselves are the ticks, if the closest two have room for their labels.
    room = _TICK_EMS * (np.diff(spread).min() / np.ptp(spread) if len(places) > 1 else 1)
    fits = max(map(ems, texts)) < room
    if fits or not curves.is_numeric:
        slant: dict[str, Any] = {} if fits else {"rotation": 30, "ha": "right"}
        axes.set_xticks(places, texts, parse_math=False, **slant)
        axes.set_xticks([], minor=True)
    elif axes.get_xscale() != "linear":
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
