"""How the protocol's detection and gain fall on a real panel and at a real site."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output.style import line_style, plot_style
from .accuracy import noise_readings
from .bench import Bench, Place
from .exhibit import Exhibit

# Each key runs from the ideal to the poor.
_SWEEPS = {
    "off_leakage_db": ("OFF state below ON (dB)", (40, 30, 20, 15, 10, 5, 0)),
    "blockage_loss_db": ("Depth of a blockage (dB)", (40, 30, 20, 15, 10, 6, 3)),
    "phase_error_deg": ("Phase error (degrees)", (0, 15, 30, 45, 60, 90)),
}


@plot_style()
def impairments(bench: Bench) -> Exhibit:
    """Near the panel, blocked and clear mixed. Algorithm 1 is run again for each point."""
    place = bench.region(near=True)
    (_, _), (in_dbm, low_noise) = noise_readings(bench).items()
    lines: dict[str, dict[str, Any]] = {
        "Paper's protocol": {},
        f"Same, noise {in_dbm}": {"noise_dbw": low_noise},
        "Steered codebook": {"ris_codebook": "steered", "steered_oversampling": 2},
    }
    # The gains differ fiftyfold, so each has a plot and a scale of its own.
    figure = Figure((7.2, 6.6))
    panels = figure.subplots(1 + len(lines), len(_SWEEPS), sharex="col")
    rows: list[dict[str, Any]] = []
    for (top, *below), (key, (label, values)) in zip(panels.T, _SWEEPS.items(), strict=True):
        top.sharey(panels[0, 0])
        for index, (name, changes) in enumerate(lines.items()):
            points = [_measure(bench, place.changed(**changes, **{key: v})) for v in values]
            accuracies, gains = np.transpose(points)
            style = line_style(index, marked=True)
            # The codebook does not change the test, so rings keep two equal curves in sight.
            ring = {} if index else {"markersize": 8, "markerfacecolor": "white"}
            top.plot(values, accuracies, label=name, **style, **ring)
            below[index].plot(values, gains, **style)
            below[index].axhline(0, color="black", linewidth=0.8)
            rows += [
                {"protocol": name, "key": key, "value": value, "accuracy": hit, "gain": gain}
                for value, (hit, gain) in zip(values, points, strict=True)
            ]
        below[-1].set(xlabel=label, xticks=values)
        below[-1].xaxis.set_inverted(values[0] > values[-1])
    panels[0, 0].set_ylabel("Detection accuracy")
    for axes, name in zip(panels[1:, 0], lines, strict=True):
        axes.set_ylabel(f"{name}:\ngain (bit/s/Hz)")
    figure.align_ylabels()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Exhibit(figure, rows, [place.scenario, bench.scenario])


def _measure(bench: Bench, place: Place) -> tuple[float, float]:
    """The accuracy, and the gain over never switching the same panel ON."""
    blocked, clear = (bench.run("proposed", place, los) for los in (False, True))
    off = [bench.run("without_ris", place, los).throughput for los in (False, True)]
    gain = bench.mix(blocked.throughput - off[0], clear.throughput - off[1])
    return float(bench.mix(blocked.ris_on, ~clear.ris_on).mean()), float(gain.mean())
