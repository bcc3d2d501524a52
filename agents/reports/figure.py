"""Draws curves against a swept value, for a sweep and for a study, as one column of a paper."""

import hashlib
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from bdris_gym.output.style import DASHES, figure_bytes, give_fonts, legend_label, plot_style

from .curves import Curves
from .names import broken, ems

_WIDTH_IN = 3.48  # IEEEtran's column is 252 of TeX's points, which make 3.487 inches
_AXES_IN, _NOTE_IN = 2.55, 0.14
_CENTRED_IN, _LEGEND_IN = 2.85, 3.3  # a legend that is wider than the axes overhangs their left
_NAME_EMS, _NOTE_EMS = 22, 28
_TICK_EMS = 23  # that fit along the x axis
_LOG_RANGE = 50  # of the largest x value over the smallest, from which the axis is logarithmic
_FILLS = ("none", "full", "left", "bottom", "right", "top")
_COLUMN: dict[str, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # like Times, and shipped with matplotlib
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.borderpad": 0.2,
    "legend.handlelength": 2.3,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1,
    "lines.linewidth": 1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
}

# A row's colour and marker depend on its name alone. No row of a user gets those of a baseline.
_FIXED = {
    **dict.fromkeys(("neyman_pearson", "closed_form"), ("#000000", "v")),
    **dict.fromkeys(("memory_rule", "tracker", "optimiser"), ("#D55E00", "^")),
    **dict.fromkeys(("power_threshold", "diagonal_optimiser"), ("#E69F00", "<")),
    **dict.fromkeys(("always_off", "without_ris"), ("#999999", "3")),
    **dict.fromkeys(("always_on", "random"), ("#999933", "d")),
    **dict.fromkeys(("neyman_pearson_steered", "neyman_pearson_own_codebook"), ("#555555", ">")),
    **dict.fromkeys(("power_threshold_steered", "power_threshold_own_codebook"), ("#8C510A", "4")),
    "particle_filter": ("#E69F00", "<"),
    "hysteresis": ("#8C510A", ">"),
    "oracle": ("#666666", "x"),
    "best_codeword": ("#666666", "+"),
    "always_on_protocol": ("#999933", "1"),
    "perfect_csi": ("#333333", "2"),
    "ppo": ("#0072B2", "o"),
    "dqn": ("#009E73", "s"),
    "pretrained": ("#332288", "D"),
}
_OWN_COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#332288", "#882255", "#AA4499")
_OWN_MARKERS = "osDP*pX"


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each row's colour, marker and dashes. Only rows that would look alike give way, by name."""
    pairs = [(colour, marker) for colour in _OWN_COLOURS for marker in _OWN_MARKERS]
    free, names = [pair for pair in pairs if pair not in _FIXED.values()], list(names)
    chosen = {name: _FIXED[name] for name in names if name in _FIXED}
    for name in sorted(set(names) - set(chosen)):
        first = int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()) % len(free)
        unused = (pair for pair in free[first:] + free[:first] if pair not in chosen.values())
        chosen[name] = next(unused, free[first])
    return {
        name: {"color": chosen[name][0], "marker": chosen[name][1], "ls": DASHES[at % len(DASHES)]}
        for at, name in enumerate(names)
    }


def figure_files(curves: Curves) -> dict[str, bytes]:
    with plot_style(_COLUMN):
        figure = Figure()
        _fill(figure.add_subplot(), curves)
        return {f"figure.{kind}": figure_bytes(figure, kind, dpi=300) for kind in ("pdf", "png")}


def on_new_axes(curves: Curves) -> Axes:
    from matplotlib import pyplot as plt  # so that a notebook or plt.show() shows it

    # Made outside the style, whose end would undo what a notebook's backend sets on its first use.
    figure = plt.figure(dpi=150, facecolor="white", layout="constrained")
    with plot_style(_COLUMN):
        return _fill(figure.add_subplot(), curves)


def on_axes(axes: Axes, curves: Curves) -> Axes:
    """A user's own axes keep their style."""
    _legend(axes, _draw(axes, curves))
    return axes


def _fill(axes: Axes, curves: Curves) -> Axes:
    """Gives the figure the width of a column, and the legend its place above the curves."""
    axes.tick_params(labelsize=8, labelfontfamily=_COLUMN["font.family"])  # ticks are made later
    handles = _draw(axes, curves)
    assert isinstance(axes.figure, Figure)
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    for columns in (3, 2, 1):
        box = _legend(axes, handles, ncols=columns, **place).get_window_extent()
        if box.width <= _LEGEND_IN * axes.figure.dpi:
            break
    if box.width > _CENTRED_IN * axes.figure.dpi:
        _legend(
            axes, handles, ncols=columns, **place | {"loc": "lower right", "bbox_to_anchor": (1, 1)}
        )
    height = _AXES_IN + box.height / axes.figure.dpi + _NOTE_IN * len(_note_lines(curves))
    axes.figure.set_size_inches(_WIDTH_IN, height)
    return axes


def _draw(axes: Axes, curves: Curves) -> list[Line2D]:
    """Gives the legend's entries: the policies, and then the values of a second key."""
    places = np.array(curves.x if curves.is_numeric else range(len(curves.x)), float)
    labels = {line.policy: line.label for line in curves.lines}
    styles = looks(labels)
    variants: list[dict[str, Any]] = [
        {"fillstyle": _FILLS[at % len(_FILLS)]} | ({"ls": DASHES[at % len(DASHES)]} if text else {})
        for at, text in enumerate(curves.variants)
    ]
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
    axes.set_ylabel(curves.y_label)
    if notes := "\n".join(_note_lines(curves)):
        under: dict[str, Any] = {"xycoords": axes.xaxis.label, "textcoords": "offset points"}
        axes.annotate(notes, (0.5, 0), (0, -3), ha="center", va="top", fontsize=7, **under)

    first = variants[0]
    named = [(labels[name], style | first) for name, style in styles.items()]
    for text, style in zip(curves.variants, variants, strict=True):
        named += [(text, style | {"color": "#555555", "marker": "o"})] * bool(text)
    return [Line2D([], [], label=_entry(text), **style) for text, style in named]


def _entry(text: str) -> str:
    return "\n".join(broken(legend_label(text, 120), _NAME_EMS))


def _note_lines(curves: Curves) -> list[str]:
    return [line for note in curves.notes for line in broken(note, _NOTE_EMS)]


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


def _legend(axes: Axes, handles: list[Line2D], **place: Any) -> Legend:
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False}):
        legend = axes.legend(handles=handles, **place)
    give_fonts(axes)
    return legend
