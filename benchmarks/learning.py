"""Prints the tables of docs/learning.md, and draws docs/learning.png.

python -m benchmarks.learning [seeds] [held-out] [picture] [site] [--runs FOLDER]
"""

import argparse
import functools
import sys
import time
import timeit
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from bdris_agents import Evaluation, evaluate, load_agent, make_baseline, pretrained, train
from bdris_agents.envs.beam import DesignedPanel
from bdris_agents.runs.folder import RunFolder
from bdris_agents.threads import one_thread
from matplotlib.figure import Figure

from bdris_gym import load_scenario
from bdris_gym.errors import unknown
from bdris_gym.output.files import write_bytes
from bdris_gym.output.style import COLOURS, figure_bytes, line_style, plot_style
from bdris_gym.output.terminal import Parser
from bdris_gym.physics import Effort

from .tables import heading, row

PICTURE = Path(__file__).parents[1] / "docs" / "learning.png"
BEAM, LARGE = "BDRIS-Beam-v0", "multi_user_large"
# Users walk slowly, so many short episodes say more than a few long ones.
EPISODES, BLOCKS = 200, 2

# Changes to `multi_user_large`. They were fixed before the shipped network was trained, and its
# mix holds none of their sites. Do not tune on them.
HELD_OUT: dict[str, dict[str, Any]] = {
    "Another site": {"site_seed": 101},
    "2 distant users": {
        "site_seed": 102,
        "num_users": 2,
        "region_min": (15, 5, 14),
        "region_max": (35, 45, 20),
    },
    "256 elements": {"site_seed": 103, "num_elements": 256},
    "8 users, 12 antennas, 144 elements in groups of 6": {
        "site_seed": 104,
        "num_users": 8,
        "num_antennas": 12,
        "num_elements": 144,
        "group_size": 6,
    },
    "Diagonal: 3 users, 100 elements": {
        "site_seed": 105,
        "num_users": 3,
        "num_elements": 100,
        "group_size": 1,
    },
    "Reciprocal: 64 elements in groups of 8": {
        "site_seed": 106,
        "num_elements": 64,
        "group_size": 8,
        "reciprocal": True,
    },
    "Reciprocal: 6 users, 49 elements, fully connected": {
        "site_seed": 107,
        "num_users": 6,
        "num_elements": 49,
        "group_size": 49,
        "reciprocal": True,
    },
    "Direct links half the time: 5 users, 8 antennas, 81 elements in groups of 3": {
        "site_seed": 108,
        "num_users": 5,
        "num_antennas": 8,
        "num_elements": 81,
        "group_size": 3,
        "blocked_fraction": 0.5,
        "blockage_loss_db": 20,
        "feed_rician_k": 1,
    },
}
# The weakest of the settings that were tried afterwards.
HARD: dict[str, dict[str, Any]] = {
    "8 users on 6 antennas": {"num_users": 8},
    "A diagonal panel with 2-bit phases": {"group_size": 1, "phase_bits": 2},
    "A feed that is nearly one ray (K = 100)": {"feed_rician_k": 100},
    "45 dB more noise": {"noise_dbw": -55},
}
FAULTS = [
    *(("csi_error_db", error) for error in (-10, -5, 0, 5)),
    ("phase_error_deg", 60),
]


def trained(folder: Path, algo: str = "gradient", **keys: Any) -> Any:
    """The best policy of a run on `multi_user_large`, which is trained unless it is finished."""
    if not RunFolder(folder).is_finished():
        start, resume = time.process_time(), folder.exists()
        train(algo, folder, resume=resume, show_progress=False, env=BEAM, scenario=LARGE, **keys)
        print(f"{folder} took {time.process_time() - start:.0f} s of CPU.", file=sys.stderr)
    return load_agent(folder)


def scored(policies: dict[str, Any], **keys: Any) -> Evaluation:
    with one_thread():
        return evaluate(policies, BEAM, LARGE, episodes=EPISODES, episode_blocks=BLOCKS, **keys)


def lead(found: Evaluation, name: str, rival: str, unit: float) -> tuple[float, float]:
    """The paired difference and half its 95% interval, in hundredths of `unit`."""
    difference = found.traces[name].reward - found.traces[rival].reward
    mean, interval = found.episodes.mean_interval(100 * difference / unit)
    assert interval
    return mean, interval[1] - mean


GAP_COLUMNS = ("`random`", "`closed_form`", "`optimiser`", "Network", "Gap closed")


def gap_row(label: str, found: Evaluation, name: str) -> None:
    rates = [found.policies[n].throughput for n in ("random", "closed_form", "optimiser", name)]
    ahead, half = lead(found, name, "optimiser", rates[2] - rates[0])
    row(label, *rates, f"{100 + ahead:.1f} ± {half:.1f}%", digits=2)


def seeds(runs: Path) -> None:
    networks = {f"Seed {seed}": trained(runs / f"seed_{seed}", seed=seed) for seed in range(3)}
    found = scored(networks)
    heading("Trained here", *GAP_COLUMNS)
    for name in networks:
        gap_row(name, found, name)


def held_out(runs: Path) -> None:
    for title, settings in {"Held out": HELD_OUT, "Hard": HARD}.items():
        heading(title, *GAP_COLUMNS)
        for label, keys in settings.items():
            gap_row(label, scored({"network": pretrained(BEAM)}, **keys), "network")


def site(runs: Path) -> None:
    heading("Fault", "`optimiser`", "Shipped", "`site`", "Its lead")
    for key, value in FAULTS:
        fault: dict[str, Any] = {key: value}
        policies = {
            "shipped": pretrained(BEAM),
            "site": trained(runs / f"{key}={value}", policy="site", **fault),
        }
        with one_thread():  # on whole episodes, over which an estimator can remember
            found = evaluate(policies, BEAM, LARGE, episodes=20, **fault)
        rates = {name: score.throughput for name, score in found.policies.items()}
        ahead, half = lead(found, "site", "optimiser", rates["optimiser"])
        cells = (rates[name] for name in ("optimiser", "shipped", "site"))
        row(f"`{key}` {value}", *cells, f"{ahead:+.1f} ± {half:.1f}%", digits=2)


def measured(policy: Any) -> tuple[float, float, float]:
    """The sum rate, and the milliseconds of CPU for a decision: alone, and as one of a batch."""
    envs = gym.make_vec(BEAM, EPISODES, scenario=LARGE)
    observations = envs.reset(seed=0)[0]
    decide = functools.partial(policy.predict, deterministic=True)
    rate = envs.step(decide(observations)[0])[1].mean()
    alone, batched = (
        1000 * min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1))
        for work in (lambda: list(map(decide, observations[:50])), lambda: decide(observations))
    )
    return rate, alone / 50, batched / EPISODES


@plot_style()
def picture(runs: Path) -> None:
    scenario, cuts = load_scenario(LARGE), (0, 2, 4, 8, 16, Effort().rounds)
    learned = {
        "Network trained here, 10 stages": trained(runs / "seed_0", seed=0),
        "Shipped network, 20 stages": pretrained(BEAM, LARGE),
        "PPO, 3 million steps": trained(runs / "ppo", "ppo", steps=3_000_000),
    }
    with one_thread():
        efforts = [*(Effort(cut, waves=0) for cut in cuts[:-1]), Effort()]
        climb = np.array([measured(DesignedPanel(scenario, True, effort=e)) for e in efforts])
        points = {name: measured(policy) for name, policy in learned.items()}
        floor = measured(make_baseline("random", gym.make(BEAM, scenario=LARGE)))[0]
    heading("Policy", "Sum rate", "Alone (ms)", "In a batch (ms)")
    for name, point in [*zip(cuts, climb, strict=True), *points.items()]:
        row(name if name in points else f"`optimiser`, {name} rounds", *point, digits=2)

    figure = Figure((8, 5))
    grid = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=(4, 1))
    titles = ("One decision at a time", f"{EPISODES} decisions at once")
    for column, (top, bottom), title in zip((1, 2), grid.T, titles, strict=True):
        label = "optimiser, cut off after so many rounds"
        top.plot(climb[:, column], climb[:, 0], label=label, **line_style(0, marked=True))
        for cut, point in zip((*cuts[:-1], "all"), climb, strict=True):
            top.annotate(cut, point[[column, 0]], (-3, 4), textcoords="offset points", ha="right")
        for (name, point), colour, marker in zip(points.items(), COLOURS[1:], "sD^", strict=False):
            for axes in (top, bottom):
                axes.plot(point[column], point[0], marker, color=colour, markersize=7, label=name)
        bottom.axhline(floor, color=COLOURS[7], linestyle=":", label="random")
        top.set(title=title, xscale="log", ylim=(climb[0, 0] - 0.3, climb[-1, 0] + 0.3))
        bottom.set(xlabel="CPU time for a decision (ms)", ylim=(floor - 0.6, floor + 2.6))
        bottom.xaxis.set_major_formatter("{x:g}")
        bottom.xaxis.set_minor_formatter("")
    figure.supylabel("Sum rate (bit/s/Hz). The axis is broken.", fontsize=9)
    handles = dict(zip(*top.get_legend_handles_labels()[::-1], strict=True))
    handles["random"] = bottom.lines[-1]
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)
    write_bytes(PICTURE, figure_bytes(figure))


PARTS = {"seeds": seeds, "held-out": held_out, "picture": picture, "site": site}


def measure(arguments: argparse.Namespace) -> None:
    for part in arguments.parts:
        if part not in PARTS:
            raise unknown("part", part, PARTS)
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.runs)


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=Path, default=Path("runs/learning"), help="kept and reused")
    sys.exit(parser.run(measure, None))
