"""The best_model.zip of a run of format 2 names this module, so it must stay."""

from ..learners.sb3 import Standardise

__all__ = ["Standardise"]
