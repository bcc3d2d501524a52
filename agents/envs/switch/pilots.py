"""What the envs that pay for pilots and switch the panel ON share, as parts of their records."""

import functools
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from bdris_gym import InputError, Scenario, protocols
from bdris_gym.envs import Layout, log_box, size_of
from bdris_gym.errors import count_of
from bdris_gym.physics import Streams
from bdris_gym.worlds import make_radio, open_world

from ...play.cache import tuning
from ...play.episodes import TUNING, EpisodeSet
from ...play.loop import Trace
from ...play.rule import Rule
from ...play.task import Task
from ..columns import Column, Played
from ..record import Baseline
from ..tuner import Tuner

SWITCH = "BDRIS-Switch-v0"
_SAMPLE_BLOCKS = 2000


@dataclass(frozen=True, kw_only=True)
class PilotRule(Rule):
    """A rule that reads the pilots of a BS with so many antennas."""

    antennas: int

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @functools.cached_property
    def observation_space(self) -> spaces.Box:
        return log_box(size_of(self.layout))

    def for_scenario(self, scenario: Scenario) -> Self:
        return replace(self, antennas=scenario.num_antennas)

    def layout_of(self, observations: np.ndarray) -> Layout:
        if observations.shape[-1] != (size := size_of(layout := self.layout)):
            raise InputError(
                f"This baseline reads observations of {size} values, not {observations.shape[-1]}. "
                "Make it for this env, and give it what the env itself observes."
            )
        return layout


def switch_task(task: Task, **changes: Any) -> Task:
    """BDRIS-Switch-v0 in the same world, with default actions, no wrappers and no memory."""
    changed = task.changed({"ue_memory": False, "num_probes": Scenario().num_probes} | changes)
    return Task(SWITCH, changed.scenario, digests=changed.digests)


def calibrated(task: Task) -> Task:
    """With Algorithm 1's result written in, so that its envs need not run that."""
    if task.scenario.normalized_pfa:
        return task
    return task.changed({"normalized_pfa": _normalized_pfa(switch_task(task))})


def unplayed(task: Task) -> Task:
    """With any threshold, where none is read."""
    return task.changed({"normalized_pfa": 0.5})


@tuning
def _normalized_pfa(task: Task) -> float:
    return make_radio(task.scenario).normalized_pfa


def pilot_tuner(task: Task, episodes: int) -> Tuner:
    """With fewer episodes when the codebook is far larger than the default's."""
    size = make_radio(task.scenario).codebook.size
    return Tuner(*task.shortened(min(episodes, max(episodes * 400 // size, 2))))


def protocol(name: str, **traits: Any) -> Baseline:
    """One of `bdris_gym.protocols` that has no threshold. It meets the env's channels."""
    return Baseline(compute=lambda task, on, _: _played(name, unplayed(task), on), **traits)


def play_protocol(protocol: Any, task: Task, episodes: EpisodeSet) -> Trace:
    return _played(protocol, calibrated(task), episodes)


def _played(protocol: Any, task: Task, episodes: EpisodeSet) -> Trace:
    result = protocols.on_episodes(
        protocol,
        episodes.seeds,
        task.scenario,
        part=episodes.part,
        first_block=episodes.first_block,
    )
    return charged(task.scenario, result.throughput, result.ris_on, result.pilots)


def charged(
    scenario: Scenario, throughput: np.ndarray, ris_on: np.ndarray, pilots: np.ndarray
) -> Trace:
    """The trace of blocks that were played outside an env, with the costs that it would charge."""
    reward = throughput - scenario.on_cost * ris_on - scenario.switch_cost * _switches(ris_on)
    return Trace(reward=reward, throughput=throughput, ris_on=ris_on, pilots=pilots)


def _switches(ris_on: np.ndarray) -> np.ndarray:
    """An episode starts OFF."""
    return np.diff(ris_on, prepend=False)


def _pilot_shares(played: Played, name: str) -> np.ndarray:
    return (played.traces[name].pilots / played.task.scenario.coherence_symbols).clip(max=1)


def _follows_los(played: Played, name: str) -> np.ndarray | None:
    """OFF with a line of sight, or ON without."""
    los = played.traces["neyman_pearson"].los
    return None if los is None else played.traces[name].ris_on != los


ON_SHARE = Column(
    "on_share",
    "ON",
    ".1%",
    lambda played, name: played.traces[name].ris_on,
    axis="Blocks with the RIS ON (%)",
)
COLUMNS = (
    ON_SHARE,
    Column(
        "switches_per_100",
        "Switches",
        ".1f",
        lambda played, name: 100 * _switches(played.traces[name].ris_on),
        axis="Switches in 100 blocks",
    ),
    Column("pilot_overhead", "Pilots", ".1%", _pilot_shares, axis="Pilot overhead (%)"),
    Column("los_accuracy", "LoS acc", ".1%", _follows_los, axis="LoS accuracy (%)"),
)


def legend(codebook: str, bound: str) -> str:
    return (
        f"NP is neyman_pearson, the paper's protocol with the codebook {codebook}. Differences are "
        "in reward, paired by episode, with 95% intervals. Gap closed: the share of the way from "
        f"NP to {bound}. 5th pct: of the throughput of single blocks. Switches: changes of state "
        "in a hundred blocks. Pilots: the share of symbols spent on them. LoS acc: the share of "
        "blocks that were OFF with LoS or ON without."
    )


OF_THE_ORACLE = (
    " oracle switches NP's protocol with hindsight, so it bounds only policies that do no more "
    "than switch."
)


def report_warnings(played: Played) -> list[str]:
    scenario, kept, warnings = played.task.scenario, played.episodes.kept, []
    tc = scenario.coherence_symbols
    if full := [name for name, trace in played.traces.items() if kept(trace.pilots).max() >= tc]:
        warnings.append(
            f"The pilots of {', '.join(full)} fill the block of {count_of(tc, 'symbol')}, and then "
            "no data is sent, so a lead over them means little. Raise coherence_symbols, or use "
            "fewer codewords."
        )
    if (los := played.traces["neyman_pearson"].los) is None:
        return warnings
    world = open_world(scenario)
    fix = "Raise blocked_fraction, or play more episodes."
    if world.timeline:
        fix = "Use several recordings together, or one with blockage in each of its parts."
    sampled = world.sample(Streams(TUNING), _SAMPLE_BLOCKS).los
    if kept(los).all():
        warnings.append(
            f"No block that was played is blocked, so there is nothing to rescue. {fix}"
        )
    elif scenario.blockage_trace and kept(los).mean() < 0.1:
        warnings.append(
            "Nearly every block that was played is blocked. A lasting change of the trace's level, "
            "as from one cell to the next, counts as blockage too. If that is the cause, pick one "
            "cell's rows, as in log.csv:RSRP:cell=11, or remove the trend from the file."
        )
    elif world.timeline and sampled is not None and sampled.all():
        warnings.append(
            "Next to no block of the training part is blocked, so the baselines are not tuned for "
            f"the blockage that was played. {fix}"
        )
    return warnings
