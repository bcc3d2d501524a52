"""Measures `particle_filter` against `tracker`: in seven usual settings, and in random ones.

python -m benchmarks.probe_challenge table
python -m benchmarks.probe_challenge random --seed 1 --count 20
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bdris_agents import evaluate

from bdris_gym import InputWarning
from bdris_gym.output.terminal import Parser

from .blocks import Keys
from .switch_settings import describe, draw_switch_settings
from .tables import heading, row

PROBE = "bdris_gym:BDRIS-Probe-v0"
ROWS = ("tracker", "particle_filter", "perfect_csi")
# Each with its number of episodes.
TABLE: list[tuple[Keys, int]] = [
    ({}, 100),
    ({"noise_dbw": -60}, 100),
    ({"noise_dbw": -55}, 40),
    ({"noise_dbw": -60, "num_elements": 144}, 40),
    ({"coherence_symbols": 100}, 40),
    ({"scenario": "paper"}, 40),
    ({"scenario": "low_noise"}, 40),
]
NAMED = ("ray_traced", "scattered", "imperfect")
_OF_SWEEPS = ("variance_estimator", "ris_codebook", "group_size", "steered_oversampling")


class Verdict(NamedTuple):
    rewards: list[float]  # of ROWS
    lead: float  # of the filter, as a share of the tracker's reward
    margin: float  # half of that lead's 95% interval, or NaN on a short recording

    def __str__(self) -> str:
        return f"{self.lead:+.1%}" + f" ± {self.margin:.1%}" * (self.margin >= 0)


def draw_probe_settings(seed: int, count: int, folder: Path) -> list[Keys]:
    """Three named scenarios, and then the random settings of BDRIS-Switch-v0 less its codebook."""
    drawn = draw_switch_settings(seed, max(count - len(NAMED), 0), folder)
    drawn = [{key: v for key, v in keys.items() if key not in _OF_SWEEPS} for keys in drawn]
    return [*({"scenario": name} for name in NAMED), *drawn][:count]


def judge(keys: Keys, episodes: int, seed: int = 3) -> Verdict:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # such as of the paper's protocol
        found = evaluate(
            env=PROBE, baselines=list(ROWS), seed=seed, episodes=episodes, workers=1, **keys
        )
    rewards = [found.policies[name].reward for name in ROWS]
    lead, interval = found.lead("particle_filter", "tracker")
    margin = interval[1] - lead if interval else float("nan")
    return Verdict(rewards, lead / abs(rewards[0]), margin / abs(rewards[0]))


def measure(given: argparse.Namespace) -> None:
    names = [f"`{name}`" for name in ROWS]
    if given.which == "table":
        heading("Setting", "Episodes", *names, "Lead over `tracker`")
        for keys, episodes in TABLE:
            verdict = judge(keys, episodes)
            setting = " ".join(f"{key}={value}" for key, value in keys.items()) or "The defaults"
            row(setting, str(episodes), *verdict.rewards, str(verdict))
        return
    heading("Setting", *names, "Lead over `tracker`")
    with tempfile.TemporaryDirectory() as folder:
        for keys in draw_probe_settings(given.seed, given.count, Path(folder)):
            verdict = judge(keys | {"episode_blocks": 80}, 100)
            row(keys.get("scenario") or describe(keys), *verdict.rewards, str(verdict))


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="python -m benchmarks.probe_challenge", description=__doc__.splitlines()[0]
    )
    parser.add_argument("which", choices=["table", "random"])
    parser.add_argument("--seed", type=int, default=1, help="of the random settings")
    parser.add_argument("--count", type=int, default=20)
    return parser.run(measure, argv)


if __name__ == "__main__":
    sys.exit(main())
