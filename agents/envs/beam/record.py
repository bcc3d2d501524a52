"""The record of BDRIS-Beam-v0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bdris_gym import Scenario, physics
from bdris_gym.envs import beam_layout, beam_scenario, observed_links, tunable_parts

from ...play.episodes import EpisodeSet
from ...play.loop import BATCH, Trace
from ...play.task import Task
from ..columns import Column, lead_over
from ..record import Baseline, EnvRecord
from .panels import DesignedPanel, RandomPanel
from .site_model import BEAM

_LEGEND = (
    "Throughput is the users' sum rate. Differences are paired by episode, with 95% intervals. Gap "
    "closed: the share of the way from random to optimiser, the best that a search finds. "
    "5th pct: of the throughput of single blocks. Worst user: the mean of each block's lowest "
    "rate. Decision: the median time for one observation, on the machine that made this report."
)
_PIECES, _FEWEST_BLOCKS, _FEWEST_EPISODES = 20, 125, 50


def _designed(searches: bool, diagonal: bool = False) -> Baseline:
    return Baseline(tune=lambda task: DesignedPanel(task.scenario, searches, diagonal))


def _without_ris(task: Task, episodes: EpisodeSet, traces: Mapping[str, Trace]) -> Trace:
    rates = traces["closed_form"].user_rates_off
    return Trace(reward=rates.sum(axis=2), throughput=rates.sum(axis=2), user_rates=rates)


def _piece_episodes(scenario: Scenario, episodes: EpisodeSet) -> int:
    """Many pieces, to share a slow search among workers, but each with blocks to fill a batch.

    Under `csi_error_db` a rule has a memory, so it decides one block of each episode at a time.
    """
    fewest = (
        _FEWEST_BLOCKS // episodes.blocks if scenario.csi_error_db is None else _FEWEST_EPISODES
    )
    return int(np.clip(len(episodes) // _PIECES, max(fewest, 1), BATCH))


def _defaults(algo: str, scenario: Scenario) -> dict[str, Any]:
    shared = {"steps": 3_000_000, "n_envs": 256, "validate_every": 400_000}
    shared["validation_episodes"] = 40
    # A linear policy learns as well as a deep one, and sooner. Most of its weights should be zero.
    ppo = {
        **{"net_arch": [], "n_steps": 16, "batch_size": 2048, "n_epochs": 3, "clip_range": 0.3},
        "learning_rate": _ppo_learning_rate(scenario),
        "policy_kwargs": {"log_std_init": -1.5, "optimizer_kwargs": {"weight_decay": 1e-3}},
    }
    td3 = {"steps": 2_000_000, "batch_size": 512, "train_freq": 1, "learning_rate": 1e-3}
    td3 |= {"buffer_size": 200_000, "learning_starts": 20_000}
    # The critic has the hard task, so it gets the whole network, and new data for each update.
    critic = {"n_critics": 1, "net_arch": {"pi": [], "qf": [256, 256]}}
    sac = td3 | {"ent_coef": 0.002, "policy_kwargs": critic}
    # DQN can play only under a wrapper with discrete actions.
    tuned: dict[str, dict[str, Any]] = {"ppo": ppo, "dqn": {}, "sac": sac, "td3": td3}
    return shared | tuned[algo] if algo in tuned else {}


def _ppo_learning_rate(scenario: Scenario) -> float:
    """Lower for sizes beyond those of `multi_user`, or PPO's probability ratios overflow.

    One of Adam's steps moves the action by the rate, times the inputs, times √outputs. It also
    fits each sample's own noise, and raises that sample's log ratio by the rate, times the
    outputs, times √inputs. Neither may exceed what it is on `multi_user`.
    """
    inputs = scenario.num_elements * (scenario.num_antennas + scenario.num_receivers) / 128
    outputs = physics.make_reward(scenario).action_size / 128
    return float(f"{1.5e-3 / max(1, inputs * outputs**0.5, outputs * inputs**0.5):.2g}")


def _level(scenario: Scenario, seen: np.ndarray) -> np.ndarray:
    """The sum rate if the panel were a BS itself: it knows how strong and alike the users are."""
    links = observed_links(seen, scenario)
    feed = 10 ** (seen[:, beam_layout(scenario)["H1_level"], None, None].astype(float) / 2)
    relayed = feed * scenario.num_elements**0.5 * links.h2
    return physics.user_rates(np.concatenate([links.h, relayed], axis=2)).sum(axis=1)


def _is_raw(scenario: Scenario, seen: np.ndarray) -> bool:
    """A direct link has unit mean power, or none."""
    first_user = seen[:, beam_layout(scenario)["h"]][:, : 2 * scenario.num_antennas]
    powers = np.square(first_user).sum(axis=1) / scenario.num_antennas
    return np.allclose(powers * (powers - 1), 0, atol=1e-4)


RECORD = EnvRecord(
    id=BEAM,
    load_scenario=beam_scenario,
    size_keys=(
        *("num_antennas", "num_elements", "group_size", "num_users", "user_antennas"),
        *("wiring", "wiring_degree"),
    ),
    has_gradient=True,
    baselines={
        "closed_form": _designed(searches=False),
        "optimiser": _designed(searches=True),
        "diagonal_optimiser": _designed(searches=True, diagonal=True),
        "random": Baseline(tune=lambda task: RandomPanel(task.scenario)),
        "without_ris": Baseline(compute=_without_ris, needs=("closed_form",)),
    },
    piece_episodes=_piece_episodes,
    reference="closed_form",
    gap=("random", "optimiser"),
    episodes=200,  # the optimiser is slow
    has_draws=True,
    times_decisions=True,
    kept=("user_rates", "user_rates_off"),
    averages_sites=True,
    columns=(
        Column(
            "worst_user",
            "Worst user",
            blocks=lambda p, row: p.traces[row].user_rates.min(2),
            axis="Rate of the worst user (bit/s/Hz)",
        ),
        Column(
            "decision_ms",
            "Decision (ms)",
            value=lambda p, row: p.decision_ms.get(row),
            axis="Time for a decision (ms)",
        ),
        lead_over("optimiser"),
    ),
    quantity="sum rate",
    shipped=lambda scenario: "beam",
    facts=lambda scenario: {"tunable_parts": tunable_parts(scenario)},
    legend=lambda scenario: _LEGEND,
    defaults=_defaults,
    level=_level,
    is_raw=_is_raw,
)
