import pytest
from helpers import TINY
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")
threadpool_limits(1)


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
