"""A map of where switching ON pays."""

from typing import Any

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from ..output.style import plot_style
from .bench import Bench, Place
from .exhibit import Exhibit

_LEVELS = [-2, -1, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 1, 2]


@plot_style()
def on_pays(bench: Bench) -> Exhibit:
    """Two vertical slices through the panel, each with the direct path blocked and clear."""
    scenario = bench.scenario
    panel = np.array(scenario.ris_position)
    across, up = np.meshgrid(np.linspace(-10, 10, 61), np.linspace(0.2, 10, 31))
    figure = Figure((7.2, 4.3))
    panels = figure.subplots(2, 2, sharey=True)
    rows: list[dict[str, Any]] = []
    for row, axis in zip(panels, (0, 1), strict=True):
        points = np.tile(panel, (across.size, 1))
        points[:, axis] += across.ravel()
        points[:, 2] += up.ravel()
        place = Place(f"slice {axis}", scenario, points, max(bench.draws // 2, 2))
        for axes, los in zip(row, (False, True), strict=True):
            on, off = (
                bench.run(name, place, los).throughput for name in ("always_on", "without_ris")
            )
            gain = (on - off).mean(axis=1)
            link = "clear" if los else "blocked"
            rows += [
                {"link": link, "x_m": x, "y_m": y, "z_m": z, "on_less_off": value}
                for (x, y, z), value in zip(points, gain, strict=True)
            ]
            field = (panel[axis] + across, panel[2] + up, gain.reshape(across.shape))
            filled = axes.contourf(
                *field, _LEVELS, cmap="RdBu", norm=TwoSlopeNorm(0, -1, 1), extend="both"
            )
            if gain.max() > 0.1:
                axes.contourf(*field, [0.1, gain.max() + 1], colors="none", hatches=["///"])
            axes.plot(panel[axis], panel[2], "ks", markersize=6, clip_on=False, zorder=5)
            other = "yx"[axis]
            axes.set(title=f"Direct path {link}, {other} = {panel[1 - axis]:g} m", aspect="equal")
            axes.set(xlabel=f"{'xy'[axis]} (m)", ylim=(panel[2], panel[2] + 10))
            axes.grid(False)
        row[0].set_ylabel("z (m)")
    figure.colorbar(filled, ax=panels, label="Throughput ON less OFF (bit/s/Hz)", ticks=_LEVELS)
    figure.suptitle("Hatched: ON gains over 0.1 bit/s/Hz. Square: the panel.", fontsize=9)
    return Exhibit(figure, rows, [scenario])
