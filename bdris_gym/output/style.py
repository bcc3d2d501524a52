"""One look for every plot. Figures are made without pyplot, so no display is ever needed."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from .text import printable

THROUGHPUT = "Throughput (bit/s/Hz)"

# Okabe and Ito's palette for colour-blind readers. Dashes and markers tell lines apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (1, 2.5)))
_MARKERS = "os^Dv<>P"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a run named "$x$" stays that text
}


@contextlib.contextmanager
def plot_style(changes: dict[str, Any] | None = None) -> Iterator[None]:
    """Use as a decorator on any function that draws or saves. The user's settings stay outside."""
    with style.context(["default", _STYLE, changes or {}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        yield


def line_style(index: int, marked: bool = False) -> dict[str, Any]:
    look = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
    return look | {"marker": _MARKERS[index % len(_MARKERS)]} if marked else look


def legend_label(name: str, most: int = 36) -> str:
    """A user's name, cut in its middle. Matplotlib hides one that starts with an underscore."""
    text = printable(name)
    text = text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"
    return f" {text}" if text.startswith("_") else text


@plot_style()
def figure_bytes(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    # Without a date, the same data gives the same file.
    figure.savefig(
        buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else {}
    )
    return buffer.getvalue()
