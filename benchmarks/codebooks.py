"""Prints the tables of docs/codebooks.md, and draws docs/connections.png.

python -m benchmarks.codebooks [CHANNEL_FILE] [--set KEY=VALUE]...
"""

import argparse
import functools
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from bdris_agents import fit_codebook
from matplotlib.figure import Figure

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.output.files import write_bytes
from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, plot_style
from bdris_gym.output.terminal import Parser
from bdris_gym.settings import parse_assignments

PICTURE = Path(__file__).parents[1] / "docs" / "connections.png"
CODEBOOKS = {
    "Paper's, STAR-RIS": "#c8c8c8",
    "Paper's, groups of 4": COLOURS[7],
    "Best steered": COLOURS[5],
    "Fitted, STAR-RIS": COLOURS[6],
    "Fitted, groups of 4": COLOURS[0],
}
# Each feed's keys and sites. Where the scattering is fresh, all sites are the same.
FEEDS: dict[str, tuple[dict[str, Any], int]] = {
    "All scattered (K = 0), fixed": ({}, 5),
    "Half scattered (K = 1), fixed": ({"feed_rician_k": 1}, 5),
    "Mostly one ray (K = 10), fixed": ({"feed_rician_k": 10}, 5),
    "Half scattered (K = 1), new in each block": ({"feed_rician_k": 1, "feed_scatter": "fresh"}, 1),
}


@functools.cache
def fitted(scenario: Scenario) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return fit_codebook(Path(folder) / "book.npz", scenario, show_progress=False).rows


def throughputs(scenario: Scenario) -> list[float]:
    """In the order of `CODEBOOKS`. A panel that is not square has no steered codebook."""
    star, groups = (fitted(scenario.replace(group_size=size)) for size in (1, 4))
    steered = groups["steered"].throughput if "steered" in groups else np.nan
    papers = [rows["orthogonal"].throughput for rows in (star, groups)]
    return [*papers, steered, star["fitted"].throughput, groups["fitted"].throughput]


def heading(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|")


def row(label: str, *cells: float | str) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.3f}" for cell in cells)
    print(f"| {label} | {' | '.join(texts)} |", flush=True)


def compared(label: str, scenarios: list[Scenario]) -> np.ndarray:
    means = np.mean([throughputs(scenario) for scenario in scenarios], axis=0)
    row(label, *means, f"{means[4] / means[3] - 1:+.1%}")
    return means


@plot_style()
def draw(means: np.ndarray) -> None:
    figure = Figure(figsize=(8, 4))
    axes, places = figure.subplots(), np.arange(len(FEEDS))
    for index, (label, colour) in enumerate(CODEBOOKS.items()):
        bars = axes.bar(places + 0.16 * (index - 2), means[:, index], 0.15, color=colour)
        bars.set_label(label)
    gains = [f"{gain:+.0%}" for gain in means[:, 4] / means[:, 3] - 1]
    axes.bar_label(bars, gains, padding=2, color=COLOURS[0], fontweight="bold", fontsize=11)
    axes.set_xticks(places, [feed.replace(", ", ",\n") for feed in FEEDS])
    axes.set(xlabel="The link from the BS to the panel", ylabel=THROUGHPUT, ymargin=0.1)
    axes.grid(False, axis="x")
    figure.suptitle("BD-RIS beats STAR-RIS with a fitted codebook and a fixed, scattered feed")
    axes.set_title(
        "Direct path blocked, pilots charged. Percentages: fitted groups of 4 over fitted "
        "STAR-RIS.\nFitting needs a survey of the site's channels; the other codebooks do not.",
        fontsize=9,
    )
    figure.legend(loc="outside lower center", ncols=5, handlelength=1.2, columnspacing=1.4)
    write_bytes(PICTURE, figure_bytes(figure))


def measure(args: argparse.Namespace) -> None:
    if args.channels:
        heading("Site", *CODEBOOKS, "Groups over STAR-RIS")
        scenario = load_scenario(channels=args.channels, **parse_assignments(args.set))
        compared(args.channels.name, [scenario])
        return
    if args.set:
        raise InputError("--set is for a channel file. Give one, or leave --set out.")
    site = functools.partial(load_scenario, "scattered")
    heading("Site", *CODEBOOKS, "Groups over STAR-RIS")
    for seed in range(5):
        compared(f"`scattered`, site {seed}", [site(site_seed=seed)])
    compared("`scattered`, site 0, `noise_dbw` −90", [site(noise_dbw=-90)])
    compared("`near_surface`", [load_scenario()])
    compared("`near_surface`, `phase_error_deg` 60", [load_scenario(phase_error_deg=60)])
    compared("`ray_traced`", [load_scenario("ray_traced")])

    heading("Feed", *CODEBOOKS, "Groups over STAR-RIS")
    means = [
        compared(label, [site(site_seed=seed, **keys) for seed in range(sites)])
        for label, (keys, sites) in FEEDS.items()
    ]
    draw(np.array(means))

    heading("Group size", "Paper's", "Fitted", "Its C")
    for size in (1, 2, 4, 6, 9, 18, 36):
        rows = fitted(site(group_size=size))
        ours = rows["fitted"]
        row(str(size), rows["orthogonal"].throughput, ours.throughput, str(ours.size))


if __name__ == "__main__":
    parser = Parser(description="Measure fitted codebooks on the named scenarios, or on a file.")
    parser.add_argument("channels", nargs="?", type=Path, help="measure only this channel file")
    parser.add_set_option("a scenario key for the channel file")
    sys.exit(parser.run(measure, None))
