"""The `rgb_array` frame."""

import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..output.style import COLOURS, plot_style
from ..settings.keys import ScenarioKeys
from .frames import FAR, NEAR, RECENT_BLOCKS, Block

_DIRECT, _BLOCKED, _PANEL = COLOURS[:3]
_IDLE = "#b8b8b8"
_NEAR_USER, _FAR_USER = COLOURS[4], COLOURS[5]


class Painter:
    """Builds the figure once and then moves its parts, which is far quicker than redrawing it."""

    @plot_style()
    def __init__(self, scenario: ScenarioKeys, bounds: np.ndarray | None, first: Block) -> None:
        figure = Figure((7.2, 4), dpi=100)
        figure.set_layout_engine("none")
        self._canvas = FigureCanvasAgg(figure)
        self._headline = figure.text(0.5, 0.95, "", ha="center", va="center", size=11)
        self._map = figure.add_axes((0.08, 0.12, 0.40, 0.76))
        self._beams = figure.add_axes((0.58, 0.60, 0.40, 0.24))
        self._rates = figure.add_axes((0.58, 0.12, 0.40, 0.27))
        self._set_up_map(scenario, bounds)

        if first.user_rates:
            colours = [_NEAR_USER if side == NEAR else _FAR_USER for side in first.sides or ()]
            self._bars = self._beams.bar(range(scenario.num_users), 0, color=colours or _PANEL)
            self._beams.set(xlabel="User", ylabel="bit/s/Hz", xlim=(-1, scenario.num_users))
            self._beams.set_xticks(range(0, scenario.num_users, scenario.num_users // 9 + 1))
        elif first.repeats:
            self._bars = self._beams.bar(range(scenario.num_probes), 0)
            self._beams.set(xlabel="Probe", ylabel="Pilot SNR (dB)")
            self._beams.locator_params("x", integer=True)
        else:
            self._bars = self._beams.bar(range(scenario.num_antennas), 0)
            self._threshold = self._beams.axhline(0, color="black", ls="--", label="threshold")
            self._beams.set(xlabel="BS beam", ylabel="Pilot SNR (dB)")
            self._beams.legend(loc="lower right", bbox_to_anchor=(1, 0.95), handlelength=2)
            self._beams.locator_params("x", integer=True)

        steps = (np.zeros(RECENT_BLOCKS), np.arange(-RECENT_BLOCKS, 1))
        self._direct_rates = self._rates.stairs(*steps, fill=True, color=_DIRECT, label="direct")
        self._panel_rates = self._rates.stairs(*steps, fill=True, color=_PANEL, label="panel")
        self._rates.set(xlabel="Blocks before now", ylabel="bit/s/Hz", xlim=(-RECENT_BLOCKS, 0))
        if not first.user_rates:
            place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0.95)}
            self._rates.legend(**place, ncols=2, handlelength=1, columnspacing=1)
        self._mean = self._rates.text(0, 1.08, "", transform=self._rates.transAxes)

    @plot_style()
    def paint(self, blocks: list[Block]) -> np.ndarray:
        """(400, 720, 3) bytes for the last of the recent `blocks`."""
        self._headline.set_text(blocks[-1].headline())
        self._draw_map(blocks)
        (self._draw_user_rates if blocks[-1].user_rates else self._draw_pilots)(blocks)
        self._draw_rates(blocks)
        self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[:, :, :3].copy()

    def _set_up_map(self, scenario: ScenarioKeys, bounds: np.ndarray | None) -> None:
        axes = self._map
        region = np.array(scenario.ue_corners) if bounds is None else bounds
        points = np.vstack([scenario.bs_position, scenario.ris_position, region])
        self._nowhere = np.linspace(region[0], region[1], scenario.num_users + 2)[1:-1]
        self._near = scenario.reflect_users
        if bounds is None and self._near:
            self._nowhere[: self._near, 2] = 2 * points[1, 2] - self._nowhere[: self._near, 2]
            points = np.vstack([points, self._nowhere])
        # Look along the axis on which the scene is thinnest, but not at a face if sides matter.
        extents = np.ptp(points, axis=0)[: 2 if scenario.has_sides else 3]
        self._view = np.delete(np.arange(3), extents.argmin())
        points = points[:, self._view]
        self._bs, self._panel = points[:2]
        # Whom the panel serves.
        mode, near = scenario.panel_mode, np.arange(scenario.num_users) < self._near
        self._served = (near == (mode == "reflect")) | (mode == "hybrid")
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        reach = 0.6 * np.ptp(points, axis=0).max() + 0.1
        axes.set(xlim=centre[0] + reach * np.array([-1, 1]), xlabel=f"{'xyz'[self._view[0]]} (m)")
        axes.set(ylim=centre[1] + reach * np.array([-1, 1]), ylabel=f"{'xyz'[self._view[1]]} (m)")
        if bounds is None:
            axes.text(0.02, 0.02, "Sketch: the file has no positions", transform=axes.transAxes)

        (self._trail,) = axes.plot([], [], color="#555555", linewidth=1, label="trail")
        (self._direct,) = axes.plot([], [])
        (self._via_panel,) = axes.plot([], [])
        (self._blocker,) = axes.plot([], [], "X", color=_BLOCKED, markersize=13)
        axes.plot(*self._bs, "^", color="black", markersize=11, label="BS")
        axes.plot(*self._panel, "s", color=_PANEL, markersize=10, label="panel")
        label = f"UE, {FAR}" if scenario.has_sides else "UE"
        (self._ue,) = axes.plot([], [], "o", color=_FAR_USER, mec="black", ms=8, label=label)
        (self._near_ue,) = axes.plot([], [], "D", color=_NEAR_USER, mec="black", ms=7)
        if self._near:
            self._near_ue.set_label(f"UE, {NEAR}")
        if scenario.has_sides and scenario.is_modelled:  # a file's panel may stand in any plane
            axes.axhline(self._panel[1], color=_PANEL, linewidth=1, linestyle=":", zorder=1)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.05), handlelength=1.2, labelspacing=0.7)

    def _draw_map(self, blocks: list[Block]) -> None:
        now = blocks[-1]
        trail = np.array([self._nowhere if b.position is None else b.position for b in blocks])
        trails = trail[:, :, self._view].swapaxes(0, 1)
        users = trails[:, -1]
        self._trail.set_data(*_apart(trails))
        self._near_ue.set_data(*users[: self._near].T)
        self._ue.set_data(*users[self._near :].T)
        blocked = ~np.array(now.los or [True] * len(users))
        self._blocker.set_data(*((self._bs + users[blocked]) / 2).T)
        links = (
            (self._direct, [self._bs], users, _DIRECT, now.ris_on is False),
            (
                self._via_panel,
                [self._bs, self._panel],
                users[self._served],
                _PANEL,
                now.ris_on is True,
            ),
        )
        for line, corners, ends, colour, active in links:
            paths = np.reshape([[*corners, end] for end in ends], (-1, len(corners) + 1, 2))
            line.set_data(*_apart(paths))
            line.set(color=colour if active else _IDLE, linewidth=2.5 if active else 1)
            line.set_linestyle("-" if active else "--")

    def _draw_pilots(self, blocks: list[Block]) -> None:
        now, floor, levels = blocks[-1], -10, np.array([block.pilots_db for block in blocks])
        for bar, level in zip(self._bars, levels[-1], strict=True):
            colour = _DIRECT if level > now.threshold_db and not now.repeats else _IDLE
            bar.set(y=floor, height=max(level - floor, 0), color=colour)
        if not now.repeats:
            self._threshold.set_ydata([max(now.threshold_db, floor)] * 2)
        top = max(levels.max(), *(block.threshold_db for block in blocks))
        self._beams.set_ylim(floor, max(10 * math.ceil(top / 10), 20))

    def _draw_user_rates(self, blocks: list[Block]) -> None:
        rates = np.array([block.user_rates for block in blocks])
        for bar, rate in zip(self._bars, rates[-1], strict=True):
            bar.set_height(rate)
        self._beams.set_ylim(0, max(3 * math.ceil(rates.max() / 3), 3))

    def _draw_rates(self, blocks: list[Block]) -> None:
        rates = np.zeros((2, RECENT_BLOCKS))
        for age, block in enumerate(reversed(blocks), start=1):
            rates[int(bool(block.ris_on)), -age] = block.throughput
        self._direct_rates.set_data(rates[0])
        self._panel_rates.set_data(rates[1])
        self._rates.set_ylim(0, max(3 * math.ceil(rates.max() / 3), 6))
        self._mean.set_text(f"Mean {blocks[-1].mean_throughput:.2f}")


def _apart(paths: np.ndarray) -> np.ndarray:
    """The x and y of one line that draws each of the (n, points, 2) paths, with gaps between."""
    return np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
