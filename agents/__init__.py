"""Baselines and trained agents for the bdris-gym environments, and the means to compare them."""

import importlib
from typing import TYPE_CHECKING, Any

from .api import evaluate, sweep, train
from .envs import make_baseline
from .envs.columns import Score
from .evaluation.result import Evaluation
from .evaluation.swept import Sweep
from .policies.panel import panel_policy
from .runs.loading import load_agent, pretrained

if TYPE_CHECKING:
    from .codebook.fitting import fit_codebook
    from .pickles import load_pickle
    from .play.vec_env import BDRISVecEnv

__all__ = [
    "BDRISVecEnv",
    "Evaluation",
    "Score",
    "Sweep",
    "evaluate",
    "fit_codebook",
    "load_agent",
    "load_pickle",
    "make_baseline",
    "panel_policy",
    "pretrained",
    "sweep",
    "train",
]


# The first two need torch or matplotlib, which are slow to import.
_LAZY = {
    "BDRISVecEnv": ".play.vec_env",
    "fit_codebook": ".codebook.fitting",
    "load_pickle": ".pickles",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)
