"""Sets the baselines of BDRIS-Switch-v0 against a small network, on settings drawn at random.

python -m benchmarks.switch_challenge [--seed N] [--settings N]
"""

import argparse
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from bdris_agents import evaluate
from bdris_agents.play.threads import one_thread

from bdris_gym import InputWarning, observation_layout
from bdris_gym.errors import whole_number
from bdris_gym.output.terminal import Parser

from .blocks import Keys
from .switch_settings import describe, draw_switch_settings
from .tables import heading, row

EPISODES = 500  # to fit on, and as many to score
NO_LEAD = 0.005  # bit/s/Hz


class Verdict(NamedTuple):
    best: str
    reward: float  # of the best baseline
    lead: float  # of the challenger over it, as a share of that reward
    sure_lead: float  # the lower end of its 95% interval, likewise


@dataclass(frozen=True)
class Challenger:
    """ON if a network expects that to gain more than a threshold."""

    network: torch.nn.Module
    layout: Any
    threshold: float = 0
    margin: float = 0  # in favour of the last state
    curiosity: float = 0  # in favour of ON, for each block OFF

    def predict(self, seen: np.ndarray, **_: Any) -> tuple[np.ndarray, None]:
        with torch.no_grad():
            gain = self.network(torch.from_numpy(seen))[:, 0].numpy()
        gain += self.margin * (2 * seen[:, self.layout["was_on"]] - 1)
        gain += self.curiosity * (10 ** seen[:, self.layout["panel_age"]] - 1)
        return (gain > self.threshold).astype(int), None


def fit_challenger(keys: Keys, episodes: int = EPISODES) -> Challenger:
    """It uses only the env, on its training part. Like the baselines, it is told both rates."""
    envs: Any = gym.make_vec("bdris_gym:BDRIS-Switch-v0", episodes, ue_memory=True, **keys)
    rng = np.random.default_rng(0)

    def play(policy: Challenger | None, astray: float = 0) -> list[np.ndarray]:
        """The observations, the gains of ON and the rewards."""
        seen, steps = envs.reset(seed=0, options={"keep": True})[0], []
        on = np.zeros(episodes, int)
        for _ in range(envs.episode_blocks):
            on = (policy.predict(seen)[0] if policy else on) ^ (rng.random(episodes) < astray)
            following, reward, _, _, info = envs.step(on)
            gain = info["throughput_on"] - info["throughput_off"] - envs.scenario.on_cost
            steps.append((seen, gain, reward))
            seen = following
        return [np.concatenate(each) for each in zip(*steps, strict=True)]

    seen, gains, _ = play(None, 0.1)
    spread = float(gains.std())
    candidates = {
        "margin": envs.scenario.switch_cost * np.array([0, 0.1, 0.25, 0.5, 1]),
        "curiosity": spread * np.array([0, 0.002, 0.006, 0.02]),
        "threshold": spread * np.array([-0.2, -0.07, 0, 0.07, 0.2]),
    }
    best = Challenger(_network(seen, gains), observation_layout(envs))
    for last in (False, True):
        for name, values in candidates.items():
            tried = [replace(best, **{name: value}) for value in np.unique(values)]
            best = max(tried, key=lambda each: play(each)[2].mean()) if tried[1:] else best
        if not last:  # what the UE remembers depends on the policy, so it learns from its own play
            seen, gains, _ = play(best, 0.03)
            best = replace(best, network=_network(seen, gains))
    return best


def _network(seen: np.ndarray, gains: np.ndarray, updates: int = 1500) -> torch.nn.Module:
    torch.manual_seed(0)
    inputs, wanted = torch.from_numpy(seen), torch.from_numpy(gains).float()[:, None]
    layers = [torch.nn.Linear(*sizes) for sizes in ((seen.shape[1], 64), (64, 64), (64, 1))]
    network = torch.nn.Sequential(layers[0], torch.nn.SiLU(), layers[1], torch.nn.SiLU(), layers[2])
    mean, scale, unit = inputs.mean(0), inputs.std(0) + 0.01, wanted.std() + 1e-9
    inputs, wanted = (inputs - mean) / scale, wanted / unit
    optimiser = torch.optim.Adam(network.parameters())
    pace = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, updates)
    for _ in range(updates):
        rows = torch.randint(len(inputs), (512,))
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(inputs[rows]), wanted[rows]).backward()
        optimiser.step()
        pace.step()
    with torch.no_grad():  # so that it takes observations, and gives gains, as they are
        layers[0].weight.div_(scale)
        layers[0].bias.sub_(layers[0].weight @ mean)
        layers[2].weight.mul_(unit)
        layers[2].bias.mul_(unit)
    return network


def judge(keys: Keys, episodes: int = EPISODES) -> Verdict:
    with warnings.catch_warnings(action="ignore", category=InputWarning), one_thread():  # idle keys
        policies = {"challenger": fit_challenger(keys, episodes)}
        found = evaluate(policies, episodes=episodes, ue_memory=True, show_progress=False, **keys)
    score = found.policies["challenger"]
    lead, interval = score.best_baseline_difference, score.best_baseline_difference_interval
    reward = found.policies[score.best_baseline].reward
    shares = [each / reward if each >= NO_LEAD else 0 for each in (lead, (interval or [lead])[0])]
    return Verdict(score.best_baseline, reward, *shares)


def measure(arguments: argparse.Namespace) -> None:
    seed = whole_number("--seed", arguments.seed, 0)
    count = whole_number("--settings", arguments.settings, 1)
    heading("Setting", "Best baseline", "Its reward", "Challenger's lead", "Beyond its interval")
    leads = []
    with tempfile.TemporaryDirectory() as folder:
        for keys in draw_switch_settings(seed, count, Path(folder)):
            best, reward, *shares = judge(keys)
            row(describe(keys), best, reward, *(f"{share:.2%}" for share in shares))
            leads.append(shares)
    for name, shares in {"Mean": np.mean(leads, 0), "Most": np.max(leads, 0)}.items():
        row(name, "", "", *(f"{share:.2%}" for share in shares))


if __name__ == "__main__":
    parser = Parser(prog=f"python -m {__spec__.name}", description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="picks the settings")
    parser.add_argument("--settings", type=int, default=40, help="how many")
    sys.exit(parser.run(measure, None))
