"""Sets `optimiser` against gradient ascent from random starts, on random settings.

python -m benchmarks.challenge [--seed N] [--settings N]
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
from bdris_agents import evaluate
from bdris_agents.play.threads import one_thread

from bdris_gym import InputWarning
from bdris_gym.errors import whole_number
from bdris_gym.output.terminal import Parser

from .blocks import BEAM, Blocks, Keys
from .random_settings import describe, draw_settings
from .tables import heading, row

RIVALS = ("closed_form", "diagonal_optimiser", "random")
BLOCKS, STARTS, STEPS = 12, 8, 300
CHANCE = 0.01  # the share by which a baseline that must guess the links can lose a tie


class Verdict(NamedTuple):
    rate: float  # of `optimiser`
    share: float  # of the blockwise best of it and the challenger
    leads: dict[str, float]  # over each of RIVALS, as a share of its own rate


def challenger(keys: Keys, count: int) -> np.ndarray:
    """The highest reward that Adam meets in each block, from uniform actions."""
    blocks = Blocks(keys, count, STARTS, gradient=True)
    actions = np.random.default_rng(0).uniform(-1, 1, blocks.envs.action_space.shape)
    best, mean, square = np.zeros(len(actions)), np.zeros(actions.shape), np.zeros(actions.shape)
    for step in range(1, STEPS + 1):
        rewards, info = blocks.play(actions)
        best, gradient = np.maximum(best, rewards), info["gradient"].astype(float)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.95 * square + 0.05 * gradient**2
        move = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.95**step)) + 1e-30)
        actions += 0.15 * 0.02 ** (step / STEPS) * move
        # A susceptance that passes infinity comes back from the other side.
        actions = (actions + 1) % 2 - 1 if "wiring" in keys else actions.clip(-1, 1)
    return best.reshape(STARTS, count).max(axis=0)


def judge(keys: Keys) -> Verdict:
    """The gradient knows the true links, so `optimiser` meets the challenger with exact ones.

    It meets the other baselines with the setting's own errors.
    """
    with warnings.catch_warnings(action="ignore", category=InputWarning), one_thread():  # idle keys
        exact = keys | {"csi_error_db": None}
        ours, theirs = Blocks(exact, BLOCKS).rates("optimiser"), challenger(exact, BLOCKS)
        noisy = keys.get("csi_error_db") is not None
        rate, leads = _leads(keys, 32, 4) if noisy else _leads(keys, BLOCKS, 1)
        if noisy and min(leads.values()) < -CHANCE:  # so few noisy blocks cannot tell that apart
            rate, leads = _leads(keys, 512, 4)
    return Verdict(rate, ours.mean() / np.maximum(ours, theirs).mean(), leads)


def _leads(keys: Keys, episodes: int, length: int) -> tuple[float, dict[str, float]]:
    scores = evaluate(env=BEAM, episodes=episodes, episode_blocks=length, **keys).policies
    rate = scores["optimiser"].reward
    return rate, {name: 1 - scores[name].reward / rate for name in RIVALS}


def measure(arguments: argparse.Namespace) -> None:
    seed, count = whole_number("--seed", arguments.seed, 0), arguments.settings
    heading("Setting", "`optimiser`", "Share of the best", *(f"Over `{name}`" for name in RIVALS))
    verdicts = []
    for keys in draw_settings(seed, whole_number("--settings", count, 1)):
        verdicts.append(found := judge(keys))
        leads = (f"{lead:+.2%}" for lead in found.leads.values())
        row(describe(keys), f"{found.rate:.3g}", f"{found.share:.2%}", *leads)
    table = np.array([[each.share, *each.leads.values()] for each in verdicts])
    for name, (share, *others) in {"Mean": table.mean(axis=0), "Least": table.min(axis=0)}.items():
        row(name, "", f"{share:.2%}", *(f"{lead:+.2%}" for lead in others))


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.challenge", description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="picks the settings")
    parser.add_argument("--settings", type=int, default=60, help="how many")
    sys.exit(parser.run(measure, None))
