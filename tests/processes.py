"""Real processes that start at once, since they are forked from one that has trained already."""

import functools
import multiprocessing
import os
import runpy
import sys
from multiprocessing import forkserver
from unittest import mock

from helpers import ROOT


@functools.cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm"])
    paths = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=paths):
        forkserver.ensure_running()
    return context


def started(function, *arguments):
    process = _context().Process(target=function, args=arguments)
    process.start()
    return process


class ForkedModule:
    """Stands in for the `subprocess.Popen` of `python -m …`, with which a study starts a run."""

    def __init__(self, command, stdout, **_):
        self._process = started(_run_module, command[command.index("-m") + 1 :], stdout.name)

    def poll(self):
        return self._process.exitcode

    def wait(self):
        self._process.join()
        return self._process.exitcode


def _run_module(words, log):
    sys.argv = words
    sys.modules.pop(words[0], None)
    with open(log, "w", buffering=1, encoding="utf-8") as sys.stdout:  # noqa: PTH123
        sys.stderr = sys.stdout
        try:
            runpy.run_module(words[0], run_name="__main__")
        finally:
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
