"""A later layer's `rician_k` is the K of every link."""

import numpy as np
import pytest
from bdris_agents.runs.settings import read_experiment, resolve
from bdris_agents.studies.plan import plan_study
from helpers import BEAM

from bdris_gym import Scenario, load_scenario
from bdris_gym.physics import Streams
from bdris_gym.worlds import open_world


def factors(scenario):
    own = (scenario.direct_rician_k, scenario.feed_rician_k, scenario.access_rician_k)
    return tuple(scenario.rician_k if each is None else each for each in own)


def trained_on(settings):
    return [factors(task.scenario) for task in settings.members(settings.task())]


def test_the_links_have_the_k_that_was_asked_for():
    point = (26, 24, 12)
    keys = {"feed_scatter": "fresh", "region_min": point, "region_max": point}
    world = open_world(load_scenario("multi_user", rician_k=10, **keys))
    links = world.episodes(Streams(0)).links(200)
    for link in (links.H1, links.h2):
        assert np.mean(abs(link.mean(0)) ** 2) / link.var(0).mean() == pytest.approx(10, rel=0.1)


def test_each_layer_of_a_scenario_replaces_those_before_it(tmp_path):
    (file := tmp_path / "s.yaml").write_text("base: multi_user\nrician_k: 5\ndirect_rician_k: 1")
    assert factors(load_scenario(file)) == (1, 5, 5)
    assert factors(load_scenario(file, rician_k=7)) == (7, 7, 7)
    assert factors(load_scenario(file, feed_rician_k=2)) == (1, 2, 5)
    assert factors(load_scenario("multi_user", rician_k=100, feed_rician_k=0)) == (100, 0, 100)
    assert factors(Scenario(feed_rician_k=2).replace(rician_k=7)) == (7, 7, 7)
    assert factors(load_scenario("multi_user", noise_dbw=-90)) == (100, 0, 3)


def test_a_flag_replaces_the_k_of_an_experiment_file(tmp_path):
    (file := tmp_path / "e.yaml").write_text(f"algo: ppo\nenv: {BEAM}\nfeed_rician_k: 9")
    assert trained_on(resolve(read_experiment(file))) == [(100, 9, 3)]
    assert trained_on(resolve(read_experiment(file, {"rician_k": "5"}))) == [(5, 5, 5)]


def test_a_sweep_and_the_members_of_a_mix_set_every_link():
    runs = plan_study({"algo": "ppo", "env": BEAM, "sweep": {"rician_k": [1, 10]}})
    assert [trained_on(run.settings) for run in runs] == [[(1, 1, 1)], [(10, 10, 10)]]
    mix = [{}, {"rician_k": 7}, {"base": "multi_user", "rician_k": 8, "access_rician_k": 1}]
    run = resolve({"algo": "ppo", "env": BEAM, "feed_rician_k": 2, "mix": mix})
    assert trained_on(run) == [(100, 2, 3), (7, 7, 7), (8, 8, 1)]
    assert trained_on(resolve({}, run)) == trained_on(run)


def test_a_k_beside_the_mix_reaches_every_link_of_a_named_member():
    mix = ["multi_user_large", {"base": "tree", "feed_rician_k": 1}]
    run = resolve({"algo": "gradient", "env": BEAM, "rician_k": 9, "mix": mix})
    assert trained_on(run) == [(9, 9, 9), (9, 1, 9)]


def test_a_named_member_keeps_a_k_that_is_set_beside_the_mix():
    keys = {"algo": "ppo", "scenario": {"rician_k": 5}, "feed_rician_k": 2, "mix": ["paper"]}
    assert trained_on(resolve(keys)) == [(100, 2, 100)]
