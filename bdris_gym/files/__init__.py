"""Users' files: reading them as people save them, checking them, and writing them."""

from .blockage_trace import trace_files

__all__ = ["trace_files"]
