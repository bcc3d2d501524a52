"""Where the zips of release 0.2.0 look for their feature extractor."""

from ..learners.sb3 import Standardise

__all__ = ["Standardise"]
