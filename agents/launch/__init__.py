"""Starts the commands. It installs as `bdris_launch`, apart from the two packages.

Those take seconds to import, and Ctrl-C must give no traceback meanwhile.
"""

import importlib
import os
import signal
import sys


def train() -> int:
    return _run("bdris_agents.commands.train")


def evaluate() -> int:
    return _run("bdris_agents.commands.evaluate")


def codebook() -> int:
    return _run("bdris_agents.codebook.__main__")


def channels() -> int:
    return _run("bdris_gym.channels.__main__")


def _run(module: str) -> int:
    signals = (signal.SIGINT, signal.SIGTERM)
    for number in signals:
        signal.signal(number, _stop)
    status: int = importlib.import_module(module).main()
    for number in signals:  # all is said, and Python has only to end any workers
        signal.signal(number, signal.SIG_IGN)
    return status


def _stop(*_: object) -> None:
    """Nothing has begun, so nothing needs to be saved."""
    print("Stopped.", file=sys.stderr, flush=True)
    os._exit(130)
