"""Prints the table of docs/beam.md that sets `optimiser` beside a published result.

python -m benchmarks.published res_benchmarks_R_vs_K.mat

The file is that of H. Yahya, H. Li, M. Nerini, B. Clerckx and M. Debbah, from
github.com/hmjasmi/bdris-mrt-null (CC0). It holds their channels and their results.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import gymnasium as gym
import numpy as np
from bdris_agents import make_baseline

from bdris_gym import InputError
from bdris_gym.files.containers import open_variables
from bdris_gym.files.values import read_plain
from bdris_gym.output.terminal import Parser, say

VARIABLES = ("W_all", "H_all", "R", "K_range", "N_range", "P_tx_dBm", "N0_dBm")
JOINT_ROWS = slice(6, 9)  # of R: their joint optimiser of panel and precoder, for these panels
PANELS = {"Diagonal": 1, "Groups of 2": 2, "Fully connected": None}


def read(path: Path) -> dict[str, np.ndarray]:
    with open_variables(path) as variables:
        if missing := [name for name in VARIABLES if name not in variables]:
            raise InputError(
                f"{path} lacks {', '.join(missing)}. Give res_benchmarks_R_vs_K.mat, from "
                "github.com/hmjasmi/bdris-mrt-null."
            )
        return {name: read_plain(variables[name]) for name in VARIABLES}


def play(
    stored: dict[str, np.ndarray], users: int, elements: int, size: int, folder: Path
) -> tuple[float, float]:
    """The env's mean reward for `optimiser` over all draws, and the CPU seconds for one.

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
    optimiser = make_baseline("optimiser", envs)
    optimiser.predict(observations[:1])  # leaves compiling out of the time
    start = time.process_time()
    actions, _ = optimiser.predict(observations)
    seconds = (time.process_time() - start) / draws
    return float(envs.step(actions)[1].mean()), seconds


def compare(arguments: argparse.Namespace) -> None:
    stored, leads = read(arguments.file), []
    cases = zip(stored["K_range"].ravel(), stored["N_range"].ravel(), strict=True)
    say("| Users, elements | Panel | Published | `optimiser` | Lead | ms a draw |")
    say("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for case, published in zip(cases, stored["R"][JOINT_ROWS].T, strict=True):
            users, elements = map(int, case)
            for (panel, size), theirs in zip(PANELS.items(), published, strict=True):
                ours, seconds = play(stored, users, elements, size or elements, Path(folder))
                leads.append(ours / theirs - 1)
                say(
                    f"| {users}, {elements} | {panel} | {theirs:#.4g} | {ours:#.4g} | "
                    f"{leads[-1]:+.1%} | {1000 * seconds:.2g} |"
                )
    say(f"Mean lead {np.mean(leads):+.1%}, least {min(leads):+.1%}.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="python -m benchmarks.published", description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="res_benchmarks_R_vs_K.mat, as published")
    return parser.run(compare, argv)


if __name__ == "__main__":
    sys.exit(main())
