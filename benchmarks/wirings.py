"""Draws the optimiser's sum rate against a panel's tunable parts, for groups, bands and stems.

python -m benchmarks.wirings [--scenario NAME] [--set KEY=VALUE]... [--out PICTURE]
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bdris_agents import sweep
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bdris_gym import InputError, Scenario
from bdris_gym.envs import beam_scenario
from bdris_gym.errors import whole_number
from bdris_gym.output.style import line_style, plot_style
from bdris_gym.output.terminal import Parser
from bdris_gym.settings import parse_assignments

from .blocks import BEAM
from .pictures import DOCS, check_picture, save_picture
from .tables import heading, row

PICTURE = DOCS / "wirings.png"
SWEPT = ("group_size", "wiring", "wiring_degree", "reciprocal")


class Point(NamedTuple):
    number: int  # the group size, or the degree
    parts: int
    rate: float


def families(scenario: Scenario) -> dict[str, dict[int, dict[str, Any]]]:
    """The keys of each reciprocal panel. Degrees end at 2U − 1, past which nothing is gained."""
    elements, streams = scenario.num_elements, min(scenario.num_receivers, scenario.num_antennas)
    sizes = [size for size in range(1, elements + 1) if elements % size == 0]
    found: dict[str, dict[int, dict[str, Any]]] = {
        "Groups": {n: {"wiring": "full", "group_size": n, "reciprocal": n > 1} for n in sizes}
    }
    for wiring in ("band", "stem"):
        found[wiring.title()] = {
            degree: {"wiring": wiring, "wiring_degree": degree, "group_size": elements}
            for degree in range(1, min(2 * streams, scenario.faces * elements))
        }
    return found


def measure(scenario: Scenario, panels: dict[int, dict[str, Any]], blocks: int) -> list[Point]:
    over = {"scenario": [scenario.replace(**keys) for keys in panels.values()]}
    found = sweep({}, BEAM, over=over, draws=blocks, baselines=["optimiser"], workers=None)
    return [
        Point(number, each.conditions["tunable_parts"], each.policies["optimiser"].throughput)
        for number, each in zip(panels, found.values(), strict=True)
    ]


@plot_style()
def draw(curves: dict[str, list[Point]], scenario: Scenario) -> Figure:
    figure = Figure((6.4, 4))
    axes = figure.add_subplot()
    notes = {"Groups": ("their size", (5, -10)), "Band": ("q", (-7, 5)), "Stem": ("q", None)}
    backing = {"color": "white", "pad": 0.5}
    for index, (name, points) in enumerate(curves.items()):
        symbol, offset = notes[name]
        label = f"{name}, " + (f"with {symbol} beside each point" if offset else "of the same q")
        style = line_style(index, marked=True)
        axes.plot([p.parts for p in points], [p.rate for p in points], label=label, **style)
        for point in points if offset else []:
            where = {"xytext": offset, "textcoords": "offset points", "color": style["color"]}
            axes.annotate(str(point.number), point[1:], bbox=backing, **where)
    axes.axhline(curves["Groups"][-1].rate, color="grey", lw=0.8, zorder=1, label="Fully connected")
    axes.set(xscale="log", xlabel="Tunable parts", ylabel="Sum rate (bit/s/Hz)")
    axes.margins(y=0.08)  # room for the numbers
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    served = f"{scenario.num_users} users" if scenario.num_users > 1 else "one user"
    axes.set_title(f"Reciprocal panels of {scenario.num_elements} elements, for {served}")
    axes.legend(loc="lower right")
    return figure


def compare(arguments: argparse.Namespace) -> None:
    changes, blocks = (
        parse_assignments(arguments.set),
        whole_number("--blocks", arguments.blocks, 1),
    )
    if swept := [key for key in SWEPT if key in changes]:
        raise InputError(f"This command tries each {swept[0]} itself. Leave it out.")
    check_picture(arguments.out)
    scenario = beam_scenario(arguments.scenario, **changes, group_size=1)
    curves: dict[str, list[Point]] = {}
    heading("Wiring", "Group size or q", "Tunable parts", "Sum rate", "Over diagonal")
    for name, panels in families(scenario).items():
        curves[name] = measure(scenario, panels, blocks)
        for point in curves[name]:
            ratio = point.rate / max(curves["Groups"][0].rate, 1e-300)
            row(name, str(point.number), str(point.parts), f"{point.rate:.2f}", ratio)
    save_picture(arguments.out, draw(curves, scenario))


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="python -m benchmarks.wirings", description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="multi_user_large", help="a name or a YAML file")
    parser.add_set_option("change a scenario key")
    parser.add_argument("--blocks", type=int, default=200, help="for each point")
    parser.add_argument("--out", type=Path, default=PICTURE, help="a .png or .pdf file")
    return parser.run(compare, argv)


if __name__ == "__main__":
    sys.exit(main())
