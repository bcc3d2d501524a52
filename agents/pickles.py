"""Opens the results and scenarios that releases 0.1.0 to 0.5.0 pickled. Nothing else imports it.

A pickle names each class by its module, and holds the fields that the class then had. Each class
here takes such fields, and turns into the class of today.
"""

import os
import pickle
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from bdris_gym import Calibration, InputError, Scenario
from bdris_gym.protocols import Result

from .envs import record_of
from .envs.columns import Score
from .envs.switch.pilots import charged
from .evaluation.result import Evaluation
from .evaluation.score import score_of
from .play.episodes import EpisodeSet
from .play.loop import Trace

_DEFAULTS = dict(Scenario())
_BASELINES = (
    *("NeymanPearson", "PowerThreshold", "Hysteresis", "MemoryRule", "Tracker"),
    *("DesignedPanel", "RandomPanel"),
)


def load_pickle(path: str | os.PathLike[str]) -> Any:
    """What `pickle.load` gives, also if it holds results or scenarios of releases 0.1.0 to 0.5.0.

    A pickle of a later release belongs to that release. Any pickle can run code, so open only
    your own.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            return _Unpickler(file).load()
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise InputError(f"Cannot read {path!r} as a pickle ({error}). Check the path.") from None


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] in ("bdris_gym", "bdris_agents"):
            if name in _BASELINES:
                raise InputError(
                    "This pickle holds a baseline, which opens only in the release that made it. "
                    "Make it again with make_baseline."
                )
            if name in _CLASSES:
                return _CLASSES[name]
        return super().find_class(module, name)


def _become(old: object, new: object) -> None:
    object.__setattr__(old, "__class__", type(new))
    vars(old).update(vars(new))


class _Scenario(Scenario):
    def __setstate__(self, state: dict[Any, Any]) -> None:
        object.__setattr__(self, "__class__", Scenario)
        private = Scenario().__pydantic_private__ or {}
        private |= state.get("__pydantic_private__") or {}
        filled = {"__dict__": _DEFAULTS | state["__dict__"], "__pydantic_private__": private}
        Scenario.__setstate__(self, state | filled)


class _Score(Score):
    def __setstate__(self, state: dict[str, Any]) -> None:
        _become(self, score_of({"bound": False, "foresees": False} | state))


class _Trace(Trace):
    def __new__(cls, *stored: Any) -> Self:
        """Up to 0.2.0 it was a tuple, with no reward."""
        fields = ("throughput", "ris_on", "pilots", "los", "wrapped_reward", "worst_user")
        return Trace(**dict(zip(fields, stored, strict=False)))  # type: ignore[return-value]


class _Evaluation(Evaluation):
    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"legend": ""} | (_of_first_release(state) if "_task" in state else state)
        conditions, record = state["conditions"], record_of(state["conditions"]["env"])
        keys = conditions["scenario"] = Scenario().model_dump(mode="json") | conditions["scenario"]
        if "changed_keys" not in conditions:
            usual = record.load_scenario(None).model_dump(mode="json")
            changed = [key for key in usual if keys[key] != usual[key]]
            conditions |= {"named_scenario": None, "changed_keys": changed, "unused_keys": []}
        costs: Any = SimpleNamespace(**keys)
        for name, trace in state["traces"].items():
            if not hasattr(trace, "reward"):
                trace.reward = charged(costs, trace.throughput, trace.ris_on, trace.pilots).reward
            if name in record.baselines and name not in state["own"]:
                vars(state["policies"][name])["foresees"] = record.baselines[name].foresees
        _become(self, Evaluation(**state))


def _of_first_release(state: dict[str, Any]) -> dict[str, Any]:
    task, seeds, traces = state["_task"], state["_seeds"], state["_traces"]
    record = record_of(task.env)
    traces[record.reference].los = state["_los"]
    count, blocks = traces[record.reference].throughput.shape
    conditions = {
        **{"env": task.env, "reference": record.reference, "episodes": count},
        **{"episode_blocks": blocks, "first_seed": seeds.start, "held_out": False},
        **{"warnings": [], "scenario": task.scenario.model_dump(mode="json")},
    }
    return {
        **{"policies": state["policies"], "conditions": conditions, "traces": traces},
        "episodes": EpisodeSet("test", seeds, blocks, np.full(count, blocks), np.arange(count)),
        **{"los": state["_los"], "own": state["_entrants"], "legend": record.legend(task.scenario)},
    }


# By name, in whichever module a release had it.
_CLASSES: dict[str, Any] = {
    **{"Scenario": _Scenario, "Result": Result, "Calibration": Calibration},
    **{"Evaluation": _Evaluation, "Trace": _Trace, "Task": SimpleNamespace},
    **dict.fromkeys(("Score", "PilotScore", "BeamScore"), _Score),
    **dict.fromkeys(("EpisodeSet", "Episodes"), EpisodeSet),
}
