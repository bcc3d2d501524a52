"""Prints the table of "Where there is room" in docs/results.md. It trains PPO on each setting.

python -m benchmarks.room [--runs DIR]
"""

import argparse
import sys
from pathlib import Path

from bdris_agents import evaluate, train

from bdris_gym.output.terminal import Parser

from .blocks import Keys
from .tables import heading, row

_COSTLY: Keys = {"on_cost": 1, "ris_codebook": "steered", "steered_oversampling": 1}
SWITCH: list[Keys] = [
    {"scenario": "near_surface"},
    {"scenario": "weak_link"},
    {"scenario": "near_surface", "noise_dbw": -60, "num_elements": 144},
    {"scenario": "near_surface", "noise_dbw": -60, "switch_cost": 0.1},
    {"scenario": "near_surface", **_COSTLY},
    {"scenario": "ray_traced", "noise_dbw": -62},
]
TRACK: list[Keys] = [
    {"scenario": "near_surface", "noise_dbw": -55},
    {"scenario": "near_surface", "noise_dbw": -60},
    {"scenario": "paper", "noise_dbw": -64},
]


def compare(env: str, keys: Keys, bound: str, runs: Path) -> None:
    name = " ".join(map(str, keys.values()))
    folder = runs / env / name
    memory: Keys = {"ue_memory": True} if "Switch" in env else {}
    train("ppo", folder, resume=folder.exists(), env=env, **keys, **memory)
    scores = evaluate({"ppo": folder}).policies
    ppo, best = scores["ppo"], scores[scores["ppo"].best_baseline]
    lead, (_, high) = ppo.best_baseline_difference, ppo.best_baseline_difference_interval
    shares = f"{lead / best.reward:+.1%} ± {(high - lead) / best.reward:.1%}"
    room = f"{scores[bound].reward / best.reward - 1:+.1%}"
    row(name, scores["neyman_pearson"].reward, ppo.best_baseline, best.reward, shares, room)


def measure(arguments: argparse.Namespace) -> None:
    for env, settings, bound in (("Switch", SWITCH, "oracle"), ("Track", TRACK, "best_codeword")):
        heading("Setting", "The paper", "Best rule", "Its reward", "PPO's lead", f"`{bound}`")
        for keys in settings:
            compare(f"BDRIS-{env}-v0", keys, bound, arguments.runs)


if __name__ == "__main__":
    parser = Parser(prog=f"python -m {__spec__.name}", description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=Path, default=Path("runs/room"), help="kept and reused")
    sys.exit(parser.run(measure, None))
