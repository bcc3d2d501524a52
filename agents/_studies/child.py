"""Trains one run of a study in a process of its own.

A crash then costs one run, and runs never share torch's global generator. The child saves and
stops when its standard input closes, so it also ends with a parent that was killed.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from bdris_gym._output.terminal import Parser

from .._runs.folder import RunFolder


def train_in_child(
    folder: Path, stop: threading.Event | None = None, channels: Path | None = None
) -> str | None:
    """Trains the run in `folder`. Returns None, or why it failed."""
    command = [sys.executable, "-m", __name__, str(folder.resolve()), str(channels or "")]
    stop = stop or threading.Event()
    with tempfile.TemporaryFile() as log:
        # Detached from the terminal, the child hears of Ctrl-C once only: when its input closes.
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
        ) as child:
            while child.poll() is None and not stop.wait(0.1):
                pass
        if child.returncode == 0:
            return None
        log.seek(0)
        lines = log.read().decode(errors="replace").strip().splitlines()
    if child.returncode < 0 or not lines:
        return f"its process ended with status {child.returncode}"
    return lines[-1].removeprefix("error: ")


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _train(args: argparse.Namespace) -> None:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    from .._training.trainer import train

    folder = RunFolder(args.folder)
    with folder.locked():
        train(folder, show_progress=False, channels=args.channels or None)


if __name__ == "__main__":
    parser = Parser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("channels")
    sys.exit(parser.run(_train, None))
