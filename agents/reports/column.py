"""What makes a figure one column of a paper: its size and fonts, each row's look, the legend."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from bdris_gym.output.style import DASHES, figure_bytes, give_fonts, legend_label, plot_style

from .names import broken

_WIDTH_IN = 3.48  # IEEEtran's column is 252 of TeX's points, which make 3.487 inches
_AXES_IN, _NOTE_IN = 2.55, 0.14
_CENTRED_IN, _LEGEND_IN = 2.85, 3.3  # a legend that is wider than the axes overhangs their left
_NAME_EMS, _NOTE_EMS = 22, 28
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


class Drawn(NamedTuple):
    entries: list[tuple[str, dict[str, Any]]]  # of the legend, each with its line's style
    notes: Sequence[str]  # under the x axis


Draw = Callable[[Axes], Drawn]


def files(name: str, draw: Draw) -> dict[str, bytes]:
    with plot_style(_COLUMN):
        figure = Figure()
        _fill(figure.add_subplot(), draw)
        return {f"{name}.{kind}": figure_bytes(figure, kind, dpi=300) for kind in ("pdf", "png")}


def on_new_axes(draw: Draw) -> Axes:
    from matplotlib import pyplot as plt  # so that a notebook or plt.show() shows it

    # Made outside the style, whose end would undo what a notebook's backend sets on its first use.
    figure = plt.figure(dpi=150, facecolor="white", layout="constrained")
    with plot_style(_COLUMN):
        return _fill(figure.add_subplot(), draw)


def on_axes(axes: Axes, draw: Draw) -> Axes:
    """A user's own axes keep their style."""
    _legend(axes, _annotated(axes, draw(axes))[0])
    return axes


def _fill(axes: Axes, draw: Draw) -> Axes:
    """Gives the figure the width of a column, and the legend its place above the curves."""
    axes.tick_params(labelsize=8, labelfontfamily=_COLUMN["font.family"])  # ticks are made later
    handles, lines = _annotated(axes, draw(axes))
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
    height = _AXES_IN + box.height / axes.figure.dpi + _NOTE_IN * lines
    axes.figure.set_size_inches(_WIDTH_IN, height)
    return axes


def _annotated(axes: Axes, drawn: Drawn) -> tuple[list[Line2D], int]:
    """Writes the notes, and gives the legend's handles and how many lines the notes take."""
    if lines := [line for note in drawn.notes for line in broken(note, _NOTE_EMS)]:
        under: dict[str, Any] = {"xycoords": axes.xaxis.label, "textcoords": "offset points"}
        text = "\n".join(lines)
        axes.annotate(text, (0.5, 0), (0, -3), ha="center", va="top", fontsize=7, **under)
    handles = [
        Line2D([], [], label="\n".join(broken(legend_label(text, 120), _NAME_EMS)), **style)
        for text, style in drawn.entries
    ]
    return handles, len(lines)


def _legend(axes: Axes, handles: list[Line2D], **place: Any) -> Legend:
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False}):
        legend = axes.legend(handles=handles, **place)
    give_fonts(axes)
    return legend
