"""The classes in a pickled `Evaluation` of release 0.1.0, which turns into one of today."""

from typing import Any, NamedTuple

import numpy as np

from .. import playing
from ..envs import record_of
from ..play.episodes import EpisodeSet
from . import result


class Task:
    """It only holds the fields that were stored."""


class Trace(NamedTuple):
    throughput: np.ndarray
    ris_on: np.ndarray
    pilots: np.ndarray


class Evaluation(result.Evaluation):
    def __setstate__(self, state: dict[str, Any]) -> None:
        task, seeds, los = state["_task"], state["_seeds"], state["_los"]
        record, scenario = record_of(task.env), task.scenario
        traces = {name: playing.charged(scenario, *each) for name, each in state["_traces"].items()}
        traces[record.reference].los = los
        count, blocks = traces[record.reference].reward.shape
        episodes = EpisodeSet("test", seeds, blocks, np.full(count, blocks), np.arange(count))
        conditions = {
            **{"env": task.env, "reference": record.reference, "episodes": count},
            **{"episode_blocks": blocks, "first_seed": seeds.start, "held_out": False},
            **{"warnings": [], "scenario": scenario.model_dump(mode="json")},
        }
        object.__setattr__(self, "__class__", result.Evaluation)
        fields = (state["policies"], conditions, episodes, traces, los, state["_entrants"])
        result.Evaluation.__init__(self, *fields, record.legend(scenario))
