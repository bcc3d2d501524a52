"""BDRIS-Track-v0. Its reports hold the rows of BDRIS-Switch-v0 too, on the same channels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bdris_gym import Scenario
from bdris_gym.envs import track_scenario

from ...play.task import Task
from ..columns import lead_over
from ..record import Baseline
from ..switch import pilots
from ..switch import record as switch
from ..switch.pilots import SWITCH, protocol, switch_task
from ..switch.thresholds import tune_power_threshold
from .tracker import resting, tune_tracker


def _paper_task(task: Task) -> Task:
    """BDRIS-Switch-v0 with the paper's codebook."""
    groups = 1 if task.scenario.diagonal_only else task.scenario.group_size
    grid = Scenario().steered_oversampling  # another would be warned of as idle
    return switch_task(
        task, ris_codebook="orthogonal", group_size=groups, steered_oversampling=grid
    )


def _best_grid(task: Task) -> Task:
    """A full sweep pays for every beam, so it gets the steered grid that serves it best."""
    factors = range(1, task.scenario.steered_oversampling + 1)
    grids = [switch_task(task, steered_oversampling=factor) for factor in factors]
    return max(grids, key=lambda grid: tune_power_threshold(grid)[1])


def _sweeping(
    suffix: str, where: Callable[[Task], Task], exists: Callable[[Scenario], bool]
) -> dict[str, Baseline]:
    """The two rules of BDRIS-Switch-v0, as they sweep the whole of this env's codebook."""
    return {
        f"{name}_{suffix}": replace(switch.BASELINES[name], where=where, env=SWITCH, exists=exists)
        for name in ("neyman_pearson", "power_threshold")
    }


_BASELINES = {
    "neyman_pearson": replace(switch.BASELINES["neyman_pearson"], where=_paper_task, env=SWITCH),
    "always_off": Baseline(tune=resting),
    **{
        name: replace(switch.BASELINES[name], where=_paper_task, env=SWITCH)
        for name in ("always_on", "power_threshold", "hysteresis")
    },
    **_sweeping("steered", _best_grid, lambda scenario: scenario.ris_codebook == "steered"),
    **_sweeping(
        "own_codebook",
        switch_task,
        lambda scenario: scenario.ris_codebook not in ("orthogonal", "steered"),
    ),
    "tracker": Baseline(tune=tune_tracker),
    "oracle": switch.BASELINES["oracle"],
    "best_codeword": protocol("best_codeword", foresees=True),
    "always_on_protocol": switch.BASELINES["always_on_protocol"],
    "perfect_csi": protocol("perfect_csi", foresees=True),
}


def paper_codebook(scenario: Scenario) -> str:
    return "orthogonal" + " in groups of one, since this panel is diagonal" * scenario.diagonal_only


def _legend(scenario: Scenario) -> str:
    return pilots.legend(paper_codebook(scenario), "best_codeword") + pilots.OF_THE_ORACLE


# A probe pays off within a few blocks, so a short horizon learns best.
_SHARED = {"steps": 6_000_000, "n_envs": 256, "gamma": 0.7}
_SHARED |= {"validate_every": 400_000, "validation_episodes": 400}
_TUNED: dict[str, dict[str, Any]] = {
    "ppo": {"n_steps": 100, "batch_size": 3200, "gae_lambda": 0.95, "ent_coef": 0.01},
    "dqn": {"train_freq": 1, "exploration_final_eps": 0.05, "target_update_interval": 50_000},
    "sac": {"batch_size": 512, "train_freq": 1},  # under a wrapper with continuous actions
    "td3": {"batch_size": 512, "train_freq": 1},
}

RECORD = replace(
    switch.RECORD,
    id="BDRIS-Track-v0",
    load_scenario=track_scenario,
    continuous_mode=None,
    own_keys=(),
    baselines=_BASELINES,
    rival="tracker",
    gap=("neyman_pearson", "best_codeword"),
    bounds=("best_codeword", "perfect_csi"),
    columns=(lead_over("tracker"), *pilots.COLUMNS),
    shipped=lambda scenario: "track",
    legend=_legend,
    defaults=lambda algo, scenario: _SHARED | _TUNED[algo] if algo in _TUNED else {},
)
