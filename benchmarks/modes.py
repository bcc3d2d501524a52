"""Draws the optimiser's sum rate against the BS's power, for each mode and three kinds of panel.

python -m benchmarks.modes [--blocks N] [--out PICTURE]
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bdris_agents import Sweep, sweep
from matplotlib.figure import Figure

from bdris_gym.errors import whole_number
from bdris_gym.output.style import plot_style
from bdris_gym.output.terminal import Parser

from .blocks import BEAM
from .pictures import DOCS, check_picture, save_picture
from .tables import heading, row

POWERS_DBM = (10, 15, 20, 25, 30, 35, 40)
PANELS = {"STAR-RIS": 1, "Groups of 4": 4, "Fully connected": "all"}
MODES = ("hybrid", "transmit", "reflect")


def measure(blocks: int, over: dict[str, Any], **keys: Any) -> Sweep:
    keys |= {"feed_scatter": "fixed"}  # the site of the manual's figure
    return sweep({}, BEAM, "hybrid", over=over, draws=blocks, baselines=["optimiser"], **keys)


@plot_style()
def draw(sweeps: list[Sweep]) -> Figure:
    figure = Figure((8, 3.6))
    for axes, panel, found in zip(figure.subplots(1, 3, sharey=True), PANELS, sweeps, strict=True):
        found.plot(axes, {"optimiser": "optimiser"}).set(title=panel, ylabel="")
        if legend := axes.get_legend():
            legend.remove()
    figure.axes[0].set(ylabel="Sum rate (bit/s/Hz)", ylim=(0, None))
    names = [f"panel_mode={mode}" for mode in MODES]
    figure.legend(axes.containers, names, loc="outside lower center", ncols=3)
    return figure


def compare(arguments: argparse.Namespace) -> None:
    blocks = whole_number("--blocks", arguments.blocks, 1)
    check_picture(arguments.out)
    over = {"tx_power_dbm": POWERS_DBM, "panel_mode": MODES}
    sweeps = [measure(blocks, over, group_size=size) for size in PANELS.values()]
    reciprocal = measure(blocks, {"group_size": PANELS.values()}, reciprocal=True)
    rows = {f"`{mode}`": [found[30, mode] for found in sweeps] for mode in MODES}
    heading("Sum rate at 30 dBm", *PANELS)
    for name, points in (rows | {"`hybrid`, reciprocal": list(reciprocal.values())}).items():
        row(name, *(each.policies["optimiser"].throughput for each in points), digits=1)
    save_picture(arguments.out, draw(sweeps))


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="python -m benchmarks.modes", description=__doc__.splitlines()[0])
    parser.add_argument("--blocks", type=int, default=200, help="for each point")
    parser.add_argument("--out", type=Path, default=DOCS / "modes.png", help="a .png or .pdf file")
    return parser.run(compare, argv)


if __name__ == "__main__":
    sys.exit(main())
