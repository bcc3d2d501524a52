import runpy

import pytest
from bdris_agents.runs.folder import SHIPPED, RunFolder


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_module("benchmarks.learning")


def test_the_shipped_network_never_trained_on_a_held_out_site(benchmark):
    settings = RunFolder(SHIPPED / "beam").settings()
    met = {(settings.scenario | member)["site_seed"] for member in settings.mix}
    assert met.isdisjoint(keys["site_seed"] for keys in benchmark["HELD_OUT"].values())
