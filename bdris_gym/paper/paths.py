"""Throughput and switching decisions along the paper's two paths."""

from typing import Any

from matplotlib.figure import Figure

from ..output.style import THROUGHPUT, plot_style
from .bench import Bench
from .exhibit import CURVES, Exhibit


def path_x(bench: Bench) -> Exhibit:
    return _path(bench, "x")


def path_y(bench: Bench) -> Exhibit:
    return _path(bench, "y")


@plot_style()
def _path(bench: Bench, axis: str) -> Exhibit:
    place, coherences = bench.path(axis), bench.coherences
    along = place.points[:, "xy".index(axis)]
    figure = Figure((7.2, 2.2 + 2.1 * len(coherences)))
    heights = [2] * len(coherences) + [1]
    panels = figure.subplots(len(heights), 2, sharex=True, sharey="row", height_ratios=heights)
    rows: list[dict[str, Any]] = []
    for column, los in zip(panels.T, (False, True), strict=True):
        link = "clear" if los else "blocked"
        for index, curve in enumerate(CURVES):
            here = curve.at(place)
            style = curve.style | {"markevery": (index, 5)}
            longest = here.changed(coherence_symbols=coherences[-1])
            on_share = bench.run(curve.protocol, longest, los).ris_on.mean(axis=1)
            if curve.protocol == "proposed":
                column[-1].plot(along, 100 * on_share, **style)
            for axes, coherence in zip(column, coherences, strict=False):
                rates = bench.rates(curve.protocol, here, los, coherence).mean(axis=1)
                axes.plot(along, rates, label=curve.label, **style)
                axes.set_title(f"Direct path {link}, Tc = {coherence}")
                fixed = {"protocol": curve.label, "link": link, "coherence_symbols": coherence}
                rows += [
                    fixed | {f"{axis}_m": at, "throughput": rate, "on_share": share}
                    for at, rate, share in zip(along, rates, on_share, strict=True)
                ]
        column[-1].set(xlabel=f"UE position {axis} (m)", ylim=(-5, 105))
        column[-1].set_title(f"Decisions of the proposed protocol, {link}")
    for axes in panels[:-1, 0]:
        axes.set_ylabel(THROUGHPUT)
    panels[-1, 0].set_ylabel("Blocks ON (%)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Exhibit(figure, rows, [place.scenario])
