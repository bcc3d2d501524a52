"""Prints the figures of "Networks" in docs/results.md.

python -m benchmarks.learning [spread] [speed] [site] [--runs FOLDER]
"""

import argparse
import functools
import sys
import time
import timeit
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from bdris_agents import evaluate, load_agent, make_baseline, pretrained, train
from bdris_agents.envs import make_task
from bdris_agents.learners.gradient import NetworkPolicy, setup_of
from bdris_agents.play.episodes import held_out
from bdris_agents.play.loop import Player, play
from bdris_agents.play.threads import one_thread
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.loading import SHIPPED

from bdris_gym import InputWarning
from bdris_gym.envs import beam_scenario
from bdris_gym.errors import unknown
from bdris_gym.output.terminal import Parser

from .blocks import BEAM, Blocks, Keys
from .random_settings import describe, draw_full_settings
from .tables import heading, row

LARGE = "multi_user_large"
# These were fixed before the shipped network was trained, on another seed's. Do not tune on them.
HELD_OUT = draw_full_settings(20261221, 30)
FAULTS = [*(("csi_error_db", error) for error in (-10, -5, 0, 5)), ("phase_error_deg", 60)]


def trained(folder: Path, algo: str = "gradient", **keys: Any) -> Any:
    """The best policy of a run on `multi_user_large`, which is trained unless it is finished."""
    if not RunFolder(folder).is_finished():
        start, resume = time.process_time(), folder.exists()
        train(algo, folder, resume=resume, show_progress=False, env=BEAM, scenario=LARGE, **keys)
        print(f"{folder} took {time.process_time() - start:.0f} s of CPU.", file=sys.stderr)
    return load_agent(folder)


def shares(keys: Keys) -> list[float]:
    """The rates of the shipped network and of the same untrained, over that of `optimiser`."""
    # Users walk slowly, so short episodes say most, unless an estimator needs time to remember.
    length = 1 if keys.get("csi_error_db") is None else 8
    task = make_task(BEAM, None, keys | {"episode_blocks": length})
    scenario, stored = task.scenario, RunFolder(SHIPPED / "beam").settings()
    policies = {
        "optimiser": make_baseline("optimiser", task.single("test")),
        "shipped": pretrained(BEAM, scenario),
        "untrained": NetworkPolicy(stored.learner_keys(), setup_of(scenario), scenario),
    }
    players = {name: Player(task, policy) for name, policy in policies.items()}
    best, *others = (t.reward.mean() for t in play(players, held_out(task, None, 32)).values())
    return [rate / best for rate in others]


def spread(runs: Path) -> None:
    heading("Setting", "Shipped", "Untrained")
    found = []
    for keys in HELD_OUT:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # of idle keys
            found.append(shares(keys))
        row(describe(keys), *(f"{share:.1%}" for share in found[-1]))
    heading("Share of `optimiser`", "Mean", "Least", "Lower quartile", "Median", "Most")
    for name, each in zip(("Shipped", "Untrained"), np.transpose(found), strict=True):
        figures = (each.mean(), *np.percentile(each, [0, 25, 50, 100]))
        row(name, *(f"{figure:.1%}" for figure in figures))


def speed(runs: Path) -> None:
    """The CPU time for a decision, alone and as one of 200."""
    heading("Setting", "Policy", "Sum rate", "Alone (ms)", "In a batch (ms)")
    for changes in ({}, {"feed_rician_k": 100}):
        blocks = Blocks({"scenario": LARGE, **changes}, 200)
        policies = {
            "`optimiser`": make_baseline("optimiser", blocks.envs),
            "Shipped": pretrained(BEAM, LARGE, **changes),
            "`panel`": trained(runs / "seed_0").for_scenario(beam_scenario(LARGE, **changes)),
        }
        for name, policy in policies.items():
            rate = blocks.play(policy.predict(blocks.seen)[0])[0].mean()
            alone = np.median([_milliseconds(policy, seen) for seen in blocks.seen[:20]])
            row(str(changes), name, rate, alone, _milliseconds(policy, blocks.seen) / 200, digits=2)


def _milliseconds(policy: Any, seen: np.ndarray) -> float:
    decide = functools.partial(policy.predict, seen)
    return 1000 * timeit.timeit(decide, timer=time.process_time, number=1)


def site(runs: Path) -> None:
    """On whole episodes, over which an estimator can remember."""
    heading("Fault", "`optimiser`", "`site`", "Its lead")
    for key, value in FAULTS:
        fault: dict[str, Any] = {key: value}
        network = trained(runs / f"{key}={value}", policy="site", **fault)
        scores = evaluate({"site": network}, BEAM, LARGE, episodes=20, **fault).policies
        rate, lead = scores["optimiser"].throughput, scores["site"].optimiser_difference
        half = scores["site"].optimiser_difference_interval[1] - lead
        ahead = f"{100 * lead / rate:+.1f} ± {100 * half / rate:.1f}%"
        row(f"`{key}` {value}", rate, scores["site"].throughput, ahead, digits=2)


PARTS = {"spread": spread, "speed": speed, "site": site}


def measure(arguments: argparse.Namespace) -> None:
    for part in arguments.parts:
        if part not in PARTS:
            raise unknown("part", part, PARTS)
    for part in arguments.parts or PARTS:
        with one_thread():
            PARTS[part](arguments.runs)


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=Path, default=Path("runs/learning"), help="kept and reused")
    sys.exit(parser.run(measure, None))
