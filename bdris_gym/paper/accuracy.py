"""Detection accuracy against P̃fa: Algorithm 1 on a grid over the cuboid."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output.style import line_style, plot_style
from ..physics.links.channels import DirectChannels
from ..physics.links.rician import RicianModel, Scattering
from ..physics.links.streams import Stream, Streams
from ..physics.one_user.beam_training import Phase1, phase_1
from ..physics.one_user.detection import Calibration, algorithm_1
from ..physics.panel.faults import Panel
from ..worlds.scenarios import Scenario
from .bench import Bench
from .exhibit import Exhibit

_GRID = (20, 40, 10)  # one point in each cubic metre of the paper's cuboid
ESTIMATORS = ("beams", "known")


def noise_readings(bench: Bench) -> dict[str, float]:
    """The noise figure read as dBW, and as dBm."""
    noise = bench.scenario.noise_dbw
    return {f"{noise:g} dBW": noise, f"{noise:g} dBm": max(noise - 30, -300)}


def calibrations(bench: Bench, estimator: str, noise_dbw: float) -> dict[float, Calibration]:
    """Algorithm 1's result for each K."""

    def calibrate(rician_k: float) -> Calibration:
        scenario = bench.scenario.replace(
            rician_k=rician_k, variance_estimator=estimator, noise_dbw=noise_dbw
        )
        points, streams = grid(scenario), Streams(bench.seed)
        passes = max(bench.draws // 4, 2)
        labels = np.arange(passes) >= scenario.blocked_fraction * passes
        sweeps = [sound(scenario, points, los, streams) for los in labels]
        peak = np.concatenate([sweep.peak for sweep in sweeps])
        variance = np.concatenate([sweep.variance for sweep in sweeps])
        return algorithm_1(peak, variance, labels.repeat(len(points)), scenario.num_antennas)

    factors = bench.rician_factors
    return bench.once((estimator, noise_dbw), lambda: {k: calibrate(k) for k in factors})


def grid(scenario: Scenario) -> np.ndarray:
    cells = (np.indices(_GRID).reshape(3, -1).T + 0.5) / _GRID
    return scenario.region_min + cells * np.subtract(scenario.region_max, scenario.region_min)


def sound(scenario: Scenario, points: np.ndarray, los: bool, streams: Streams) -> Phase1:
    """Phase 1, once at each point."""
    model, panel, flags = RicianModel(scenario), Panel(scenario), np.full(len(points), los)
    if panel.leakage:
        whole = model.draw(points, flags, Scattering(streams), with_h1=True)
        channels = DirectChannels(panel.off_link(whole), flags, whole.scatter_power)
    else:
        fading = streams.normal(Stream.FADING, (len(points), scenario.num_antennas))
        channels = model.direct(points, flags, fading)
    return phase_1(scenario, channels, streams)


@plot_style()
def detection(bench: Bench) -> Exhibit:
    figure = Figure((7.2, 5.4))
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    rows: list[dict[str, Any]] = []
    for row, (noise, noise_dbw) in zip(panels, noise_readings(bench).items(), strict=True):
        for axes, estimator in zip(row, ESTIMATORS, strict=True):
            axes.axvspan(0.5, 0.7, color="#ececec", label="paper's range", zorder=0)
            for index, (k, found) in enumerate(calibrations(bench, estimator, noise_dbw).items()):
                style = line_style(index)
                axes.plot(found.candidates, found.accuracies, label=f"K = {k:g}", **style)
                axes.plot(found.normalized_pfa, found.accuracy, "o", color=style["color"])
                fixed = {"variance_estimator": estimator, "noise_dbw": noise_dbw, "rician_k": k}
                rows += [
                    fixed | {"normalized_pfa": pfa, "accuracy": accuracy}
                    for pfa, accuracy in zip(found.candidates, found.accuracies, strict=True)
                ]
            axes.set(title=f"Variance: {estimator}. Noise: {noise}", xlim=(0, 1))
    axes.plot([], [], "ko", label="best")
    figure.supxlabel("Normalised false-alarm probability P̃fa", fontsize=9)
    figure.supylabel("Detection accuracy (share of samples)", fontsize=9)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, columnspacing=1
    )
    return Exhibit(figure, rows, [bench.scenario])
