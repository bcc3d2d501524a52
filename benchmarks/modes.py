"""Draws the optimiser's sum rate against the BS's power, for each mode and three kinds of panel.

python -m benchmarks.modes [--blocks N] [--out PICTURE]
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bdris_gym.errors import whole_number
from bdris_gym.output.style import line_style, plot_style
from bdris_gym.output.terminal import Parser

from .blocks import Blocks
from .pictures import DOCS, check_picture, save_picture
from .tables import heading, row

POWERS_DBM = (10, 15, 20, 25, 30, 35, 40)
PANELS = {"STAR-RIS": 1, "Groups of 4": 4, "Fully connected": 36}
MODES = ("hybrid", "transmit", "reflect")


def measure(blocks: int, **keys: object) -> float:
    """In the scenario `hybrid`, on blocks that are the same for all keys."""
    return float(Blocks({"scenario": "hybrid", **keys}, blocks).rates("optimiser").mean())


@plot_style()
def draw(rates: np.ndarray) -> Figure:
    """`rates` is (panels, modes, powers)."""
    figure = Figure((8, 3.6))
    for axes, panel, curves in zip(figure.subplots(1, 3, sharey=True), PANELS, rates, strict=True):
        for index, (mode, curve) in enumerate(zip(MODES, curves, strict=True)):
            # The last two nearly coincide, so their markers take turns.
            style = line_style(index, marked=True) | {"markevery": (index // 2, 1 + bool(index))}
            axes.plot(POWERS_DBM, curve, label=f"panel_mode={mode}", **style)
        axes.set(title=panel, xlabel="BS power (dBm)")
    figure.axes[0].set(ylabel="Sum rate (bit/s/Hz)", ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def sweep(arguments: argparse.Namespace) -> None:
    blocks = whole_number("--blocks", arguments.blocks, 1)
    check_picture(arguments.out)
    sizes, rates = list(PANELS.values()), np.empty((len(PANELS), len(MODES), len(POWERS_DBM)))
    for panel, mode, power in np.ndindex(rates.shape):
        keys = {"group_size": sizes[panel], "tx_power_w": 10 ** (POWERS_DBM[power] / 10 - 3)}
        rates[panel, mode, power] = measure(blocks, panel_mode=MODES[mode], **keys)
    heading("Sum rate at 30 dBm", *PANELS)
    for name, each in zip(MODES, rates[:, :, POWERS_DBM.index(30)].T, strict=True):
        row(f"`{name}`", *each, digits=1)
    reciprocal = (measure(blocks, group_size=size, reciprocal=True) for size in sizes)
    row("`hybrid`, reciprocal", *reciprocal, digits=1)
    save_picture(arguments.out, draw(rates))


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="python -m benchmarks.modes", description=__doc__.splitlines()[0])
    parser.add_argument("--blocks", type=int, default=200, help="for each point")
    parser.add_argument("--out", type=Path, default=DOCS / "modes.png", help="a .png or .pdf file")
    return parser.run(sweep, argv)


if __name__ == "__main__":
    sys.exit(main())
