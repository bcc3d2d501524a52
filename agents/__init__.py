"""Baselines, PPO and DQN for the bdris-gym environments, and the means to compare them."""

import importlib
from typing import TYPE_CHECKING, Any

from ._baselines.catalogue import make_baseline
from ._evaluation.compare import evaluate
from ._evaluation.results import Evaluation, Score

if TYPE_CHECKING:
    from ._runs.load import load_agent
    from ._vec_env import BDRISVecEnv

__all__ = ["BDRISVecEnv", "Evaluation", "Score", "evaluate", "load_agent", "make_baseline"]

# These need torch, which takes seconds to import.
_LAZY = {"load_agent": "._runs.load", "BDRISVecEnv": "._vec_env"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)
