"""Runs train.py with a signal or a failure at an exact moment."""

import itertools
import os
import sys
from pathlib import Path

import pytest
from bdris_agents.commands.train import main
from bdris_agents.learners.sb3_envs import TrainingEnvs
from processes import started


def before_each_change(patch, hook):
    """Calls `hook` before each step that changes the file system, its own steps aside."""
    busy = []

    def hooked(original):
        def call(*args, **keys):
            if not busy:
                busy.append(True)
                try:
                    hook()
                finally:
                    busy.clear()
            return original(*args, **keys)

        return call

    for name in ("mkdir", "fsync", "replace", "rename", "unlink", "rmdir"):
        patch.setattr(os, name, hooked(getattr(os, name)))


def train_until(moment, count, number, arguments):
    """The status of a process that sends itself the signal `number` at such a moment."""
    process = started(_train_until, moment, count, number, arguments)
    process.join(200)
    return process.exitcode


def _train_until(moment, count, number, arguments):
    if moment == "change":
        changes = itertools.count(1)
        before_each_change(
            pytest.MonkeyPatch(), lambda: next(changes) == count and os.kill(os.getpid(), number)
        )
        sys.exit(main(arguments))
    owner, name = {
        "step": (TrainingEnvs, "step_wait"),
        "mid-save": (os, "fsync"),
        "after-save": (Path, "replace"),
    }[moment]
    original, calls = getattr(owner, name), itertools.count(1)

    def hooked(*args):
        result = original(*args)
        if next(calls) == count:
            if moment == "mid-save":
                os.ftruncate(args[0], os.fstat(args[0]).st_size // 2)
            os.kill(os.getpid(), number)
        return result

    setattr(owner, name, hooked)
    sys.exit(main(arguments))
