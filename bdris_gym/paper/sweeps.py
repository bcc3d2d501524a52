"""Throughput against group size, against K and against the coherence time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output.style import THROUGHPUT, line_style, plot_style
from ..physics.one_user.beam_training import throughput
from ..settings.keys import MAX_CODEWORDS
from .bench import Bench, Variant
from .exhibit import ALWAYS_ON, CURVES, PERFECT_CSI, Exhibit

_COHERENCES = (200, 500, 1000, 2000, 3500, 10_000, 30_000, 100_000)


@plot_style()
def group_size(bench: Bench) -> Exhibit:
    """Near the panel, blocked. The codebook lines run Phase 2 in every block."""
    place = bench.region(near=True).changed(ris_codebook="orthogonal")
    steered = {"ris_codebook": "steered", "steered_oversampling": 2}
    lines: list[tuple[str, str, dict[str, Any], Variant, dict[str, Any]]] = [
        ("Orthogonal codebook", "always_on", {}, "U", line_style(0, marked=True)),
        ("Same, identity for U", "always_on", {}, "identity", line_style(1, marked=True)),
        ("Steered codebook", "always_on", steered, "U", line_style(5, marked=True)),
        *((c.label, c.protocol, {}, "U", c.style) for c in (ALWAYS_ON, PERFECT_CSI)),
    ]
    sizes = _group_sizes(bench)
    figure = Figure((7.2, 3.6))
    panels = figure.subplots(1, len(bench.coherences), sharey=True)
    rows: list[dict[str, Any]] = []
    for axes, coherence in zip(panels, bench.coherences, strict=True):
        for label, protocol, changes, variant, style in lines:
            places = [place.changed(group_size=size, **changes) for size in sizes]
            rates = [bench.rates(protocol, at, False, coherence, variant).mean() for at in places]
            axes.plot(sizes, rates, label=label, **style)
            fixed = {"protocol": label, "coherence_symbols": coherence}
            rows += [
                fixed | {"group_size": size, "throughput": rate}
                for size, rate in zip(sizes, rates, strict=True)
            ]
        axes.set(xscale="log", xlabel="Group size (1 is STAR-RIS)")
        axes.set_title(f"Near the panel, blocked, Tc = {coherence}")
        axes.set_xticks(sizes, map(str, sizes))
        axes.minorticks_off()
    panels[0].set_ylabel(THROUGHPUT)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Exhibit(figure, rows, [place.scenario])


@plot_style()
def connections(bench: Bench) -> Exhibit:
    """What inter-element connections add to the perfect-CSI bound, as scattering grows."""
    place = bench.region(near=True)
    factors = [0.1, 0.3, 1, 3, 10, 30, 100]
    sizes = sorted({1, place.scenario.group_size, _group_sizes(bench)[-1]})

    def bound(size: int) -> np.ndarray:
        places = [place.changed(group_size=size, rician_k=k) for k in factors]
        return np.array([bench.run("perfect_csi", at, False).throughput.mean() for at in places])

    figure = Figure((7.2, 3.3))
    rates, gains = figure.subplots(1, 2, sharex=True)
    rows: list[dict[str, Any]] = []
    for index, size in enumerate(sizes):
        label = "STAR-RIS" if size == 1 else f"Groups of {size}"
        gain = bound(size) - bound(1)
        rates.plot(factors, bound(size), label=label, **line_style(index, marked=True))
        gains.plot(factors, gain, **line_style(index, marked=True))
        rows += [
            {"group_size": size, "rician_k": k, "throughput": rate, "gain_over_star_ris": more}
            for k, rate, more in zip(factors, bound(size), gain, strict=True)
        ]
    for axes, label in ((rates, THROUGHPUT), (gains, "Gain over STAR-RIS (bit/s/Hz)")):
        axes.set(xscale="log", xlabel="Rician factor K (linear)", ylabel=label)
        axes.set_title("Perfect CSI, near the panel, blocked")
        axes.set_xticks(factors, [f"{k:g}" for k in factors])
    figure.legend(loc="outside upper center", ncols=3)
    return Exhibit(figure, rows, [place.scenario])


@plot_style()
def coherence(bench: Bench) -> Exhibit:
    symbols = bench.with_own("coherence_symbols", _COHERENCES)
    figure = Figure((7.2, 3.6))
    panels = figure.subplots(1, 2, sharey=True)
    rows: list[dict[str, Any]] = []
    for axes, near in zip(panels, (True, False), strict=True):
        place = bench.region(near).changed(coherence_symbols=symbols[-1])
        scenarios = [place.scenario.replace(coherence_symbols=length) for length in symbols]
        for curve in CURVES:
            states = [bench.run(curve.protocol, curve.at(place), los) for los in (False, True)]
            rates = [
                bench.mix(*(throughput(scenario, s.snr, s.pilots) for s in states)).mean()
                for scenario in scenarios
            ]
            axes.plot(symbols, rates, label=curve.label, **curve.style)
            fixed = {"region": place.name, "protocol": curve.label}
            corners = {
                key: str(getattr(place.scenario, key)) for key in ("region_min", "region_max")
            }
            rows += [
                fixed | corners | {"coherence_symbols": length, "throughput": rate}
                for length, rate in zip(symbols, rates, strict=True)
            ]
        axes.set(xscale="log", xlabel="Coherence time Tc (symbols)")
        axes.set_title(f"{place.name.capitalize()}, {place.scenario.blocked_fraction:.0%} blocked")
        axes.set_xticks([1000, 10_000, 100_000], ["1,000", "10,000", "100,000"])
    panels[0].set_ylabel(THROUGHPUT)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Exhibit(figure, rows, [bench.region(near).scenario for near in (True, False)])


def _group_sizes(bench: Bench) -> list[int]:
    elements = bench.scenario.num_elements
    largest = min(elements, MAX_CODEWORDS // elements, max(36, bench.scenario.group_size))
    return [size for size in range(1, largest + 1) if elements % size == 0]
