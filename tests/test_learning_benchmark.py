import runpy

import gymnasium as gym
import pytest
from bdris_agents import make_baseline
from bdris_agents.runs.folder import SHIPPED, RunFolder
from helpers import BEAM


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_module("benchmarks.learning")


def test_the_shipped_network_never_trained_on_a_held_out_site(benchmark):
    settings = RunFolder(SHIPPED / "beam").settings()
    met = {(settings.scenario | member)["site_seed"] for member in settings.mix}
    assert met.isdisjoint(keys["site_seed"] for keys in benchmark["HELD_OUT"].values())


def test_the_rival_that_knows_the_model_beats_linear_estimates(benchmark):
    envs = gym.make_vec(BEAM, 40, scenario="multi_user_large", csi_error_db=5)
    optimiser = make_baseline("optimiser", gym.make(BEAM, scenario=envs.scenario))
    linear, bayesian = (
        envs.step(policy.predict(envs.reset(seed=1000)[0])[0])[1].mean()
        for policy in (optimiser, benchmark["KnowsTheModel"](5))
    )
    assert bayesian > 1.1 * linear
