"""Keeps a bad `MPLBACKEND` from stopping plots that need no backend.

A notebook hands its own backend to every program that it starts. Where that backend is not
installed, `import matplotlib` raises.
"""

import contextlib
import os
import sys
from collections.abc import Iterator


def import_matplotlib() -> None:
    """Call before anything that imports matplotlib, as Stable-Baselines3 does."""
    with backend_set_aside():
        pass


@contextlib.contextmanager
def backend_set_aside() -> Iterator[None]:
    """Inside, this process and its children can import matplotlib whatever `MPLBACKEND` says."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        if backend and "matplotlib" not in sys.modules:
            import matplotlib as mpl

            # A backend that does exist must still serve the user's own plots.
            with contextlib.suppress(ValueError):
                mpl.rcParams["backend"] = backend
        yield
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
