"""Sets `optimiser` beside a published result, for docs/results.md.

python -m benchmarks.published res_benchmarks_R_vs_K.mat res_benchmarks_R_vs_N.mat

The files are those of H. Yahya, H. Li, M. Nerini, B. Clerckx and M. Debbah, from
github.com/hmjasmi/bdris-mrt-null (CC0). They hold their channels and their results. With --drawn,
each case is also played on 1,000 draws of the scenario log_distance, which needs no file.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import gymnasium as gym
import numpy as np
from bdris_agents import evaluate, make_baseline
from scipy import stats

from bdris_gym import InputError
from bdris_gym.files.containers import open_variables
from bdris_gym.files.values import read_plain
from bdris_gym.output.terminal import Parser, say

from .tables import heading, row

FILES = "res_benchmarks_R_vs_K.mat or res_benchmarks_R_vs_N.mat"
VARIABLES = ("W_all", "H_all", "R", "K_range", "N_range", "P_tx_dBm", "N0_dBm")
JOINT_ROWS = slice(6, 9)  # of R: their joint optimiser of panel and precoder, for these panels
PANELS = {"Diagonal": 1, "Groups of 2": 2, "Fully connected": None}


def read(path: Path) -> dict[str, np.ndarray]:
    with open_variables(path) as variables:
        if missing := [name for name in VARIABLES if name not in variables]:
            raise InputError(
                f"{path} lacks {', '.join(missing)}. Give {FILES}, from "
                "github.com/hmjasmi/bdris-mrt-null."
            )
        return {name: read_plain(variables[name]) for name in VARIABLES}


def play(
    stored: dict[str, np.ndarray], users: int, elements: int, size: int, folder: Path
) -> np.ndarray:
    """The env's reward for `optimiser` in each draw.

    A case takes the first users, as many antennas, and the first elements. The authors multiply
    the links as stored, so our access link is the conjugate of theirs. There is no direct link.
    """
    H1 = stored["W_all"][:elements, :users].transpose(2, 0, 1)
    h2 = stored["H_all"][:users, :elements].transpose(2, 0, 1).conj()
    draws, path = len(H1), folder / f"{users}_{elements}.npz"
    h = np.zeros((draws, users, users), complex)
    np.savez(path, h=h, H1=H1, h2=h2, no_direct=1, format_version=2)
    envs = gym.make_vec(
        "BDRIS-Beam-v0",
        draws,
        channels=path,
        part="all",
        episode_blocks=1,
        group_size=size,
        precoder="wmmse",
        tx_power_w=10 ** (stored["P_tx_dBm"].item() / 10 - 3),
        noise_dbw=stored["N0_dBm"].item() - 30,
    )
    observations, _ = envs.reset(seed=0, options={"first_block": np.arange(draws)})
    actions, _ = make_baseline("optimiser", envs).predict(observations)
    return np.asarray(envs.step(actions)[1])


def drawn(users: int, elements: int, size: int) -> np.ndarray:
    keys = {"num_users": users, "num_antennas": users, "num_elements": elements, "group_size": size}
    found = evaluate(None, "BDRIS-Beam-v0", "log_distance", baselines=["optimiser"], **keys)
    return found.traces["optimiser"].reward.ravel()


def agreement(theirs: np.ndarray, ours: np.ndarray) -> tuple[list[str], bool]:
    """Both means with their 95% intervals, and whether they differ by less than those combined."""
    halves = [stats.sem(each) * stats.t.ppf(0.975, len(each) - 1) for each in (theirs, ours)]
    cells = [
        f"{each.mean():.3f} ± {half:.3f}" for each, half in zip((theirs, ours), halves, strict=True)
    ]
    return cells, bool(abs(theirs.mean() - ours.mean()) <= np.hypot(*halves))


def compare(arguments: argparse.Namespace) -> None:
    for path, stored in [(path, read(path)) for path in arguments.files]:
        # One file sweeps the users with the elements, and the other the elements alone.
        cases = np.broadcast(stored["K_range"].ravel(), stored["N_range"].ravel())
        leads, agreed = [], []
        more = ["On their draws", "On ours", "Agree"] * arguments.drawn
        heading("Users, elements", "Panel", "Published", "`optimiser`", "Lead", *more)
        with tempfile.TemporaryDirectory() as folder:
            for case, published in zip(cases, stored["R"][JOINT_ROWS].T, strict=True):
                users, elements = map(int, case)
                for (panel, size), theirs in zip(PANELS.items(), published, strict=True):
                    ours = play(stored, users, elements, size or elements, Path(folder))
                    leads.append(ours.mean() / theirs - 1)
                    cells = [
                        *(f"{rate:#.4g}" for rate in (theirs, ours.mean())),
                        f"{leads[-1]:+.1%}",
                    ]
                    if arguments.drawn:
                        means, agrees = agreement(ours, drawn(users, elements, size or elements))
                        cells += [*means, "yes" if agrees else "no"]
                        agreed.append(agrees)
                    row(f"{users}, {elements}", panel, *cells)
        if agreed:
            say(f"{path.name}: the means agree at {sum(agreed)} of {len(agreed)} points.")
        by_panel = zip(PANELS, np.reshape(leads, (-1, len(PANELS))).mean(axis=0), strict=True)
        say(
            f"{path.name}: mean lead {np.mean(leads):+.1%}, from {min(leads):+.1%} to "
            f"{max(leads):+.1%}. {', '.join(f'{panel} {lead:+.1%}' for panel, lead in by_panel)}."
        )


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="python -m benchmarks.published", description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path, help=f"{FILES}, as published")
    parser.add_argument("--drawn", action="store_true", help="also play the scenario log_distance")
    return parser.run(compare, argv)


if __name__ == "__main__":
    sys.exit(main())
