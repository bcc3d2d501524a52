"""Where stored zips look for their feature extractor."""

from ..learners.sb3 import Standardise

__all__ = ["Standardise"]
