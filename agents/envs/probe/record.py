"""BDRIS-Probe-v0. Its reports hold rows of the other pilot envs too, on the same channels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bdris_gym import Scenario, load_scenario
from bdris_gym.envs import track_scenario
from bdris_gym.worlds import ScenarioSource

from ...play.episodes import EpisodeSet
from ...play.loop import Trace
from ...play.task import Task
from ..columns import lead_over
from ..record import Baseline
from ..switch import pilots
from ..track.record import RECORD as TRACK
from ..track.record import paper_codebook
from .defaults import LEARNERS, is_raw, level, shipped, tuned_defaults
from .particle_filter import tune_particle_filter

# The env has no use for these, but the other rows of a report have, and so has a protocol's link.
_SWEEP_KEYS = (
    *("ris_codebook", "group_size", "steered_oversampling"),
    *("variance_estimator", "normalized_pfa"),
)


def _load_scenario(scenario: ScenarioSource, /, **changes: Any) -> Scenario:
    """With the codebook that BDRIS-Switch-v0 would have."""
    codebook = load_scenario(scenario, **changes).ris_codebook
    return track_scenario(scenario, **changes).replace(ris_codebook=codebook)


def without_sweeps(task: Task) -> Task:
    """With the defaults of those keys, of which the env would otherwise warn."""
    defaults = {key: Scenario.model_fields[key].default for key in _SWEEP_KEYS}
    if task.scenario.num_elements % defaults["group_size"]:
        del defaults["group_size"]
    return task.changed(defaults)


def _tracking(task: Task) -> Task:
    """BDRIS-Track-v0, with its own codebook unless the user has a file."""
    if task.scenario.ris_codebook == "orthogonal":
        groups = without_sweeps(task).scenario.group_size
        task = task.changed({"ris_codebook": "steered", "group_size": groups})
    scenario = task.scenario.replace(num_probes=Scenario().num_probes)  # or it would warn
    return Task(TRACK.id, scenario, digests=task.digests)


def _reference(name: str) -> Baseline:
    """A diagonal panel cannot play the default codebook, so it has that of BDRIS-Track-v0."""
    baseline = TRACK.baselines[name]

    def compute(task: Task, episodes: EpisodeSet, traces: Mapping[str, Trace]) -> Trace:
        assert baseline.compute
        own = _tracking(task) if task.scenario.diagonal_only else task
        return baseline.compute(own, episodes, traces)

    return replace(baseline, compute=compute)


def _piece_episodes(scenario: Scenario, episodes: EpisodeSet) -> int:
    """The filter keeps a few square matrices of each episode's antennas and probes."""
    return min(2**20 // (scenario.num_antennas + scenario.num_probes) ** 2, 100)


def _legend(scenario: Scenario) -> str:
    return pilots.legend(paper_codebook(scenario), "perfect_csi")


RECORD = replace(
    TRACK,
    id="BDRIS-Probe-v0",
    load_scenario=_load_scenario,
    size_keys=("num_antennas", "num_probes"),
    has_gradient=True,
    calibrated=without_sweeps,
    unplayed=without_sweeps,
    keys_of_other_rows=_SWEEP_KEYS,
    baselines={
        "neyman_pearson": TRACK.baselines["neyman_pearson"],
        **{
            name: replace(TRACK.baselines[name], where=_tracking, env=TRACK.id)
            for name in ("always_off", "tracker")
        },
        "particle_filter": Baseline(tune=lambda task: tune_particle_filter(without_sweeps(task))),
        **{name: _reference(name) for name in TRACK.references},
    },
    rivals_protocols=True,
    episodes=200,
    piece_episodes=_piece_episodes,
    rival="particle_filter",
    gap=("neyman_pearson", "perfect_csi"),
    bounds=("perfect_csi",),
    columns=(lead_over("tracker"), lead_over("particle_filter"), *pilots.COLUMNS),
    notes=(
        "Feedback is free and exact. particle_filter takes one round of it in a block, as every "
        "policy of this env does, while a protocol may take more.",
    ),
    legend=_legend,
    learners=LEARNERS,
    defaults=tuned_defaults,
    shipped=shipped,
    level=level,
    is_raw=is_raw,
)
