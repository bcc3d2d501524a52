"""Real processes that start at once, since they are forked from one that has trained already."""

import functools
import multiprocessing
import os
from multiprocessing import forkserver
from unittest import mock

from helpers import ROOT


@functools.cache
def context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm"])
    paths = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=paths):
        forkserver.ensure_running()
    return context


def started(function, *arguments):
    process = context().Process(target=function, args=arguments)
    process.start()
    return process
