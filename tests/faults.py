"""Runs train.py in a process that signals itself at an exact moment."""

import itertools
import os
import sys
from pathlib import Path

from bdris_agents.commands.train import main
from bdris_agents.learners.sb3_envs import TrainingEnvs


def train_until(moment, count, number, arguments):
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
