import gc
import multiprocessing
import os
from types import SimpleNamespace

import pytest
from helpers import TINY, blank_picture
from hypothesis import settings
from processes import context
from threadpoolctl import threadpool_limits

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")
threadpool_limits(1)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through all of torch again


@pytest.fixture(autouse=True)
def _pictures_only_where_marked(request, monkeypatch):
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", blank_picture)


@pytest.fixture(scope="session", autouse=True)
def _studies_fork_their_runs():
    """A new interpreter takes seconds to import torch. Tests that start train.py still have one."""
    with pytest.MonkeyPatch.context() as patch:
        if os.name == "posix":
            forking = SimpleNamespace(
                Process=lambda **keys: context().Process(**keys), Pipe=multiprocessing.Pipe
            )
            patch.setattr("bdris_agents.studies.local._CONTEXT", forking)
        yield


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """A folder with two tiny finished runs, `ppo` and `dqn`. Copy them before changing them."""
    from bdris_agents.commands.train import main

    folder = tmp_path_factory.mktemp("runs")
    for algo in ("ppo", "dqn"):
        assert main([*TINY[algo], "--out", str(folder / algo)]) == 0
    return folder


@pytest.fixture
def refused(capsys):
    """Runs a command that must refuse its input, and returns the one line that it prints."""

    def run(main, *arguments):
        capsys.readouterr()
        assert main([str(argument) for argument in arguments]) == 2
        message = capsys.readouterr().err.strip().splitlines()[-1]
        assert message.startswith("error: ")
        return message

    return run
