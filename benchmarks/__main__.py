"""Prints the table of "Speed and memory" in docs/results.md."""

import os
import statistics
from collections.abc import Callable
from functools import partial

import torch
from threadpoolctl import threadpool_limits

from .footprint import (
    bytes_beyond_results,
    episode_peak_bytes,
    first_step_seconds,
    import_seconds,
    vector_peak_bytes,
)
from .speed import draws_alone, evaluated_block, polar_factors, ppo_step, single_step, vector_step
from .tables import row

SWITCH = "bdris_gym:BDRIS-Switch-v0"
# The complex Gaussians that a block of each env draws.
DRAWS = {"Switch": 228, "Track": 333, "Probe": 302, "Beam": 76}

Timing = Callable[[], float]


def ratio(label: str, numerator: Timing, denominator: Timing, rounds: int = 5) -> None:
    """The median over rounds that time the two in turn, so that drift meets both alike."""
    numerator(), denominator()  # compiles, and fills caches
    ratios = [numerator() / denominator() for _ in range(rounds)]
    row(label, f"{statistics.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})")


def cartpole() -> float:
    return single_step("CartPole-v1", 40_000)


def main() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)
    print("| Measure | Median (range) |\n|---|---|")
    envs = {name: f"bdris_gym:BDRIS-{name}-v0" for name in DRAWS}
    for name, env_id in envs.items():
        one, two = (partial(vector_step, env_id, 256, threads=count) for count in (1, 2))
        ratio(f"{name}: 256 envs, two threads / one", one, two)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    row("CartPole, µs a step", f"{1e6 * min(cartpole() for _ in range(3)):.1f}")
    for name, env_id in envs.items():
        ratio(f"{name}: `gym.make` / CartPole", cartpole, partial(single_step, env_id, 20_000))
        ratio(f"{name}: 256 envs / CartPole", cartpole, partial(vector_step, env_id, 256))
        ratio(f"{name}: the draws alone / CartPole", cartpole, partial(draws_alone, DRAWS[name]))
        row(f"{name}: 4,096 envs, peak MB", f"{vector_peak_bytes(env_id, 4096) / 1e6:.0f}")
    plain = partial(vector_step, SWITCH, 256)
    ratio("Switch: 256 envs, with `ue_memory` / without", plain, partial(plain, ue_memory=True))
    trained = partial(vector_step, envs["Probe"], 64, gradient=True)
    ratio("Probe: 64 envs with `gradient` / CartPole", cartpole, trained)
    ratio("Blocks through `evaluate()` / CartPole", cartpole, evaluated_block)
    ratio(
        "4 × 4 polar factors, ours / SVD", lambda: polar_factors(True), lambda: polar_factors(False)
    )
    ratio("PPO time, ours / CartPole", lambda: ppo_step(False), lambda: ppo_step(True), 3)
    ratio(
        "Time a block, 400 / 36 elements",
        lambda: vector_step(SWITCH, 256, num_elements=400),
        lambda: vector_step(SWITCH, 256),
    )
    row(
        "Peak memory, 10⁶ / 200 blocks",
        f"{episode_peak_bytes(10**6) / episode_peak_bytes(200):.2f}",
    )
    for pieces in (100, 400):
        beyond = f"{bytes_beyond_results(pieces) / 1e6:.0f}"
        row(f"An evaluation of {pieces} pieces, peak MB beyond its result", beyond)
    ratio(
        "mobile-env / CartPole",
        cartpole,
        lambda: single_step("mobile_env:mobile-small-central-v0", 500),
        3,
    )
    for name, env_id in envs.items():
        row(f"{name}: first step after an install, s", f"{first_step_seconds(env_id):.1f}")
    for module in ("gymnasium", "bdris_gym"):
        row(f"`import {module}`, s", f"{import_seconds(module):.2f}")


if __name__ == "__main__":
    main()
