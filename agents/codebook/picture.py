"""Draws where each codebook serves the region well."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from bdris_gym.output.style import THROUGHPUT, figure_bytes, line_style, plot_style

from .comparison import CodebookFit, Row

_CELLS = 24  # along the longer side of a map


@plot_style()
def picture(fit: CodebookFit) -> bytes:
    """A PNG: a map for each codebook if the UE's positions are known, and the spread of rates."""
    if fit.position is None or not np.ptp(fit.position, axis=0).any():
        figure = Figure(figsize=(8, 3.4))
        _draw_spread(figure.subplots(), fit)
    else:
        figure = Figure(figsize=(9, 6))
        grid = figure.add_gridspec(2, 1)
        _draw_maps(figure.add_subfigure(grid[0]), fit, fit.position)
        _draw_spread(figure.add_subfigure(grid[1]).subplots(), fit)
    return figure_bytes(figure)


def _drawn(fit: CodebookFit) -> list[Row]:
    """Each designed codebook once, with its fitted beam."""
    return [row for name, row in fit.rows.items() if f"{name}_fitted_beam" not in fit.rows]


def _draw_maps(figure: SubFigure, fit: CodebookFit, position: np.ndarray) -> None:
    across, up = sorted(np.argsort(-np.ptp(position, axis=0), kind="stable")[:2])
    points = position[:, [across, up]]
    cell = np.ptp(points, axis=0).max() / _CELLS
    edges = [
        np.linspace(low, max(high, low + cell), max(round((high - low) / cell), 1) + 1)
        for low, high in zip(points.min(axis=0), points.max(axis=0), strict=True)
    ]
    visits = np.ma.masked_equal(np.histogramdd(points, edges)[0], 0)
    means = {
        row.label: np.histogramdd(points, edges, weights=row.surveyed)[0] / visits
        for row in _drawn(fit)
        if row.size
    }
    top = max(mean.max() for mean in means.values())
    panels = figure.subplots(1, len(means), sharex=True, sharey=True)
    for axes, (label, mean) in zip(panels, means.items(), strict=True):
        mesh = axes.pcolormesh(*edges, mean.T, vmin=0, vmax=top)
        axes.set(
            title=label.replace(", fitted beam", ",\nfitted beam"), xlabel=f"{'xyz'[across]} (m)"
        )
        axes.grid(False)
    panels[0].set_ylabel(f"{'xyz'[up]} (m)")
    figure.colorbar(mesh, ax=panels, label=THROUGHPUT)
    figure.suptitle("Mean over a survey of the training part.")


def _draw_spread(axes: Axes, fit: CodebookFit) -> None:
    shares = np.linspace(0, 0.995, 200)
    for index, row in enumerate(_drawn(fit)):
        label = f"{row.label}: mean {row.throughput:.2f}"
        axes.plot(np.quantile(row.rates, shares), 1 - shares, label=label, **line_style(index))
    axes.set(xlabel=THROUGHPUT, ylabel="Share of blocks that get more", ylim=(0, 1.02))
    axes.set_title(fit.blocks.capitalize())
    axes.legend(
        title="Fitting needs a survey of the site", loc="center left", bbox_to_anchor=(1, 0.5)
    )
