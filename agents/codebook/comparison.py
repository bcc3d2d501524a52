"""The fitted codebook beside the designed ones, as a table, as warnings and as a picture."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from bdris_gym.output.style import THROUGHPUT, figure_bytes, line_style, plot_style
from bdris_gym.physics import Radio, Streams, throughput

from ..play.episodes import HELD_OUT, TUNING
from ..reports.table import text_table
from .site import Judge, SiteSampler

_TEST_EPISODES = 1000  # those of evaluate.py
_SURVEY_BATCHES, _SURVEY_BLOCKS = 32, 1024
# A lead that shrinks by more than this from the survey to the test part is called overfitting.
_OVERFIT = 0.05
_CELLS = 24  # along the longer side of a map


class Row(NamedTuple):
    """One codebook. Throughput is in bit/s/Hz, with every pilot charged."""

    label: str
    size: int
    throughput: float  # on the test part
    margin: float | None  # the 95% interval of the fitted codebook's paired lead is ± this
    rates: np.ndarray  # of the test part's single blocks
    surveyed: np.ndarray  # of the survey's single blocks


@dataclass(frozen=True, eq=False)
class CodebookFit:
    """A fitted codebook and its scores. `print()` it for the table.

    `rows` has `fitted`, `orthogonal`, `off` and, if the panel's shape is known, `steered`. The
    designed codebooks are there twice: with w0, and as `orthogonal_fitted_beam` and
    `steered_fitted_beam`.
    """

    codewords: np.ndarray = field(repr=False)  # (C, G, n, n)
    rows: dict[str, Row] = field(repr=False)
    tried: dict[int, float]  # each size's throughput on the validation part, after a short fit
    blocks: str  # which ones were scored, in words
    position: np.ndarray | None = field(repr=False)  # of the survey's blocks, if known
    bs_beam: np.ndarray = field(repr=False)  # (N_T,) fitted with the codewords

    def __str__(self) -> str:
        table = [_cells(row, self.rows["fitted"]) for row in self.rows.values()]
        return (
            f"Throughput in bit/s/Hz on {self.blocks}, with every pilot charged.\n"
            "Whatever is fitted needs a survey of the site's channels. The others do not.\n\n"
            + text_table(table)
        )


def score_codebooks(
    site: SiteSampler, entries: dict[str, tuple[str, Radio]], tried: dict[int, float]
) -> CodebookFit:
    """`entries` has each row's label and radio, with `fitted` first."""
    judge = Judge(site, "test", HELD_OUT, _TEST_EPISODES)
    fitted = entries["fitted"][1]
    ours, rows = judge.rates(fitted), {}

    def row(label: str, size: int, rates: np.ndarray, surveyed: np.ndarray) -> Row:
        margin = judge.margin(ours - rates)
        return Row(label, size, judge.mean(rates), margin, judge.counted(rates), surveyed)

    for name, (label, radio) in entries.items():
        if radio.on_pilots < site.scenario.coherence_symbols:
            rates = ours if radio is fitted else judge.rates(radio)
            surveyed, position = _survey(site, radio)
        else:  # no symbol is left for data, and such a codebook is slow to sweep
            rates, surveyed = 0 * ours, 0 * surveyed
        rows[name] = row(label, radio.codebook.size, rates, surveyed)
    rows["off"] = row("none, panel OFF", 0, judge.rates(site.radio, "without_ris"), np.empty(0))
    blocks = f"{'held-out' if _holds_out(site) else 'training'} blocks"
    blocks += " with the direct path blocked" * judge.only_blocked
    return CodebookFit(fitted.codebook.blocks(), rows, tried, blocks, position, fitted.bs_beam)


def fit_warnings(site: SiteSampler, fit: CodebookFit) -> list[str]:
    """Reasons not to trust or not to use the fitted codebook."""
    (ours, *others), found = fit.rows.values(), []
    designed = (fit.rows[name] for name in ("steered", "orthogonal") if name in fit.rows)
    rival = max(designed, key=lambda row: row.throughput)
    if not _holds_out(site):
        found.append(
            "The recording is too short to hold blocks out, so the codebook is scored on those it "
            "was fitted to. It may serve no others. Use a longer one."
        )
    elif not site.scenario.is_modelled and ours.throughput:
        # The parts of a file differ in level. A codebook that was not fitted shows by how much.
        level = rival.throughput / rival.surveyed.mean() if rival.surveyed.any() else 1
        promised = ours.surveyed.mean() * level
        if ours.throughput < (1 - _OVERFIT) * promised:
            found.append(
                f"Held-out blocks get {ours.throughput / promised:.0%} of the throughput that the "
                "training part promises. The codebook is overfitted, or the site changes along the "
                "recording. Survey more blocks, spread over the whole site."
            )
    best = max(others, key=lambda row: row.throughput)
    if ours.throughput - best.throughput <= (best.margin or 0):
        found.append(
            f"The fitted codebook is not clearly better than '{best.label}': "
            f"{ours.throughput:.3f} against {best.throughput:.3f} bit/s/Hz."
        )
    return found


def _cells(row: Row, ours: Row) -> dict[str, str]:
    ratio = f"{ours.throughput / row.throughput:.2f}" if row.throughput else "n/a"
    lead = f"{ours.throughput - row.throughput:+.3f}"
    lead += "" if row.margin is None else f" ± {row.margin:.3f}"
    return {
        "Codebook": row.label,
        "Codewords": str(row.size),
        "Throughput": f"{row.throughput:.3f}",
        "Fitted / this": "" if row is ours else ratio,
        "Fitted - this (95%)": "" if row is ours else lead,
    }


def _survey(site: SiteSampler, radio: Radio) -> tuple[np.ndarray, np.ndarray | None]:
    """The throughput and the position of surveyed blocks, which are the same for each codebook."""
    scenario, streams = site.scenario, Streams(TUNING)
    count = min(_SURVEY_BLOCKS, site.most_blocks(min(scenario.coherence_symbols, 4096)))
    snr, positions = [], []
    for _ in range(_SURVEY_BATCHES):
        channels = site.survey(streams, count)
        snr.append(radio.phase_2(channels, streams).chosen_snr())
        if channels.position is not None:
            positions.append(channels.position)
    rates = throughput(scenario, np.concatenate(snr), radio.on_pilots)
    return rates, np.concatenate(positions) if positions else None


def _holds_out(site: SiteSampler) -> bool:
    timeline = site.world.timeline
    if timeline is None or site.scenario.is_modelled:  # a trace's channels are drawn afresh
        return True
    return timeline.parts["train"] != timeline.parts["test"]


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
