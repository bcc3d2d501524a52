"""One look for every plot. Figures are made without pyplot, so no display is ever needed."""

import contextlib
import functools
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ..errors import InputWarning, shortened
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
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `fonts_for` says so, with the fix
        yield


def line_style(index: int, marked: bool = False) -> dict[str, Any]:
    look = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
    return look | {"marker": _MARKERS[index % len(_MARKERS)]} if marked else look


def legend_label(name: str, most: int = 36) -> str:
    """A user's name, cut in its middle. Matplotlib hides one that starts with an underscore."""
    text = printable(name)
    text = text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"
    return f" {text}" if text.startswith("_") else text


def fonts_for(text: str, families: Sequence[str]) -> list[str]:
    """`families`, and then installed fonts for the letters that those lack, as Chinese ones."""
    found, missing = list(families), set(text) - {"\n"}
    for family in families:
        missing -= _letters(font_manager.findfont(font_manager.FontProperties(family=[family])))
    for path in _installed() if missing else ():
        if missing & _letters(path):
            font_manager.fontManager.addfont(path)  # it may be newer than matplotlib's list
            found.append(FT2Font(path).family_name)
            missing -= _letters(path)
        if not missing:
            break
    if missing:
        warnings.warn(
            f"No installed font has the letters {shortened(''.join(sorted(missing)))}, so pictures "
            "show boxes for them. Install one, such as WenQuanYi Micro Hei for Chinese, or give "
            "other names, as with labels= in save.",
            InputWarning,
            stacklevel=1,
        )
    return found


def give_fonts(artist: Artist) -> None:
    for text in artist.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily(fonts_for(text.get_text(), text.get_fontfamily()))


@functools.cache
def _installed() -> list[str]:
    """TrueType first, since matplotlib embeds others in a PDF under the wrong type."""

    def rank(path: str) -> tuple[bool, bool, str]:
        with Path(path).open("rb") as file:
            is_true_type = b"glyf" in file.read(1024)
        return not is_true_type, bool(re.search("bold|italic|oblique", path.lower())), path

    return sorted(
        (each for each in font_manager.findSystemFonts() if os.access(each, os.R_OK)), key=rank
    )


@functools.lru_cache(16)
def _letters(path: str) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(map(chr, font.get_charmap())) if font.scalable else frozenset()


@plot_style()
def figure_bytes(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    give_fonts(figure)
    buffer = io.BytesIO()
    # Without a date, the same data gives the same file.
    figure.savefig(
        buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else {}
    )
    return buffer.getvalue()
