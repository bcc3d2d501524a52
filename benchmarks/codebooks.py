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
from bdris_agents import evaluate, fit_codebook
from matplotlib.figure import Figure

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.output.files import write_bytes
from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, plot_style
from bdris_gym.output.terminal import Parser
from bdris_gym.settings import parse_assignments

from .tables import heading, row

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


class Fits:
    """Fits each scenario once, and keeps the file in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._done: dict[Scenario, tuple[Path, dict[str, Any]]] = {}

    def __call__(self, scenario: Scenario) -> tuple[Path, dict[str, Any]]:
        """The codebook file, and the rows of its comparison."""
        if scenario not in self._done:
            path = self._folder / f"{len(self._done)}.npz"
            self._done[scenario] = path, fit_codebook(path, scenario, show_progress=False).rows
        return self._done[scenario]


def throughputs(fits: Fits, scenario: Scenario) -> list[float]:
    """In the order of `CODEBOOKS`, each with a BS beam of its own."""
    star, groups = (fits(scenario.replace(group_size=size))[1] for size in (1, 4))
    papers = [with_fitted_beam(rows, "orthogonal") for rows in (star, groups)]
    steered = with_fitted_beam(groups, "steered")
    return [*papers, steered, star["fitted"].throughput, groups["fitted"].throughput]


def with_fitted_beam(rows: dict[str, Any], name: str) -> float:
    """A panel that is not square has no steered codebook, and one that cannot be swept no beam."""
    row = rows.get(f"{name}_fitted_beam", rows.get(name))
    return np.nan if row is None else row.throughput


def compared(fits: Fits, label: str, scenarios: list[Scenario]) -> np.ndarray:
    """Prints the means over the sites, and gives the (sites, codebooks) throughputs."""
    sites = np.array([throughputs(fits, scenario) for scenario in scenarios])
    means = sites.mean(axis=0)
    row(label, *means, f"{lead(means):+.1%}")
    return sites


def lead(throughput: np.ndarray) -> Any:
    """Of the fitted groups over the fitted STAR-RIS."""
    return throughput[..., 4] / throughput[..., 3] - 1


@plot_style()
def draw(feeds: list[np.ndarray]) -> None:
    """`feeds` holds the (sites, codebooks) throughputs of each of `FEEDS`."""
    figure = Figure(figsize=(8, 6))
    rates, leads = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for place, sites in enumerate(feeds):
        centres, means = place + 0.16 * np.arange(-2, 3), sites.mean(axis=0)
        bars = rates.bar(centres, means, 0.15, color=list(CODEBOOKS.values()))
        apart = np.linspace(-1, 1, len(sites) + 2)[1:-1]
        (dots, *_) = rates.plot(centres[:, None] + 0.06 * apart, sites.T, "k.", markersize=3)
        leads.bar(place, 100 * lead(means), 0.4, color=COLOURS[0], alpha=0.35)
        leads.plot(place + 0.2 * apart, 100 * lead(sites), "k.", markersize=7)
        leads.text(place + 0.23, max(100 * lead(means), 0), f"{lead(means):+.1%}", weight="bold")
    leads.set_xticks(range(len(FEEDS)), [feed.replace(", ", ",\n") for feed in FEEDS])
    leads.set(xlabel="The feed: the link from the BS to the panel", ymargin=0.1)
    leads.set_ylabel("Lead of fitted groups of 4\nover fitted STAR-RIS (%)")
    rates.set_ylabel(THROUGHPUT)
    for axes in (rates, leads):
        axes.grid(False, axis="x")
    figure.suptitle("Connections pay where the feed is scattered and fixed")
    rates.set_title(
        "Only blocks whose direct path is blocked, at a low SNR, with every pilot charged.\n"
        "Each codebook has a BS beam fitted to it. Bars are means over the sites.",
        fontsize=9,
    )
    figure.legend([*bars, dots], [*CODEBOOKS, "One site"], loc="outside lower center", ncols=3)
    write_bytes(PICTURE, figure_bytes(figure))


def whole_env(fits: Fits, label: str, scenario: Scenario, env: str, policy: str) -> None:
    """Prints what the two fitted codebooks give when clear blocks count too."""
    star, groups = (
        evaluate(None, env, panel, ris_codebook=fits(panel)[0]).policies[policy].throughput
        for panel in (scenario.replace(group_size=size) for size in (1, 4))
    )
    row(label, f"`{env}`, `{policy}`", star, groups, f"{groups / star - 1:+.1%}")


def named_scenarios(fits: Fits) -> None:
    site = functools.partial(load_scenario, "scattered")
    heading("Feed", *CODEBOOKS, "Lead")
    feeds = [
        compared(fits, label, [site(site_seed=seed, **keys) for seed in range(sites)])
        for label, (keys, sites) in FEEDS.items()
    ]
    draw(feeds)

    heading("Site", *CODEBOOKS, "Lead")
    for seed in range(5):
        compared(fits, f"`scattered`, site {seed}", [site(site_seed=seed)])
    compared(fits, "`scattered`, site 0, `noise_dbw` −90", [site(noise_dbw=-90)])
    compared(fits, "`near_surface`", [load_scenario()])
    compared(fits, "`near_surface`, `phase_error_deg` 60", [load_scenario(phase_error_deg=60)])
    compared(fits, "`ray_traced`", [load_scenario("ray_traced")])

    heading("Site", "Env and policy", *list(CODEBOOKS)[-2:], "Lead")
    for seed in range(5):
        whole_env(fits, str(seed), site(site_seed=seed), "BDRIS-Switch-v0", "power_threshold")
    best = int(lead(feeds[0]).argmax())
    whole_env(fits, str(best), site(site_seed=best), "BDRIS-Track-v0", "tracker")


def measure(args: argparse.Namespace) -> None:
    if args.set and not args.channels:
        raise InputError("--set is for a channel file. Give one, or leave --set out.")
    with tempfile.TemporaryDirectory() as folder:
        fits = Fits(Path(folder))
        if args.channels:
            heading("Site", *CODEBOOKS, "Lead")
            scenario = load_scenario(channels=args.channels, **parse_assignments(args.set))
            compared(fits, args.channels.name, [scenario])
        else:
            named_scenarios(fits)


if __name__ == "__main__":
    parser = Parser(description="Measure fitted codebooks on the named scenarios, or on a file.")
    parser.add_argument("channels", nargs="?", type=Path, help="measure only this channel file")
    parser.add_set_option("a scenario key for the channel file")
    sys.exit(parser.run(measure, None))
