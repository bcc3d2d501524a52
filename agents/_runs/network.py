"""Where stored zips look for their feature extractor."""

from ..runs.network import Standardise

__all__ = ["Standardise"]
