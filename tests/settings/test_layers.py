"""How a later layer of settings replaces an earlier one's links, points, box or disc."""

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


@pytest.mark.parametrize("key", ["path_loss_exponent", "reference_loss_db"])
def test_path_loss_layers_as_the_k_factors_do(key):
    base = {"base": "log_distance", f"direct_{key}": 4, f"feed_{key}": 5}
    assert list(load_scenario(base, **{key: 3}).of_links(key).values()) == [3, 3, 3]
    kept = load_scenario(base, **{key: 3, f"access_{key}": 1})
    assert list(kept.of_links(key).values()) == [3, 3, 1]
    run = resolve({"algo": "ppo", "env": BEAM, "scenario": base, "mix": [{}, {key: 3}]})
    for settings in (run, resolve({}, run)):
        members = settings.members(settings.task())
        assert [each.scenario.of_links(key)["feed"] for each in members] == [5, 3]


def test_a_disc_and_a_box_replace_each_other():
    disc = load_scenario("paper", ue_radius_m=2)
    assert disc.ue_corners == ((23, 23, 15), (27, 27, 15))
    box = disc.replace(region_max=(30, 30, 14))
    assert (box.ue_position, box.ue_radius_m, box.ue_corners[1]) == (None, 0, (30, 30, 14))
    assert disc.replace(ue_position="none") == Scenario(ue_position=None)
    assert disc.replace(**{"region_min.x": 0}).ue_corners[0] == (0, 23, 10.5)
    for each in (disc, box):  # as runs and reports store them
        assert load_scenario(each.model_dump(mode="json")) == each == Scenario(**each.given())


def test_a_coordinate_keeps_the_others_of_the_layers_beneath(tmp_path):
    (file := tmp_path / "s.yaml").write_text("base: paper\nue_position.y: 7\nris_position.x: 1")
    found = load_scenario(file, **{"ue_position.z": "12", "ris_position.y": -2})
    assert (found.ue_position, found.ris_position) == ((25, 7, 12), (1, -2, 10))
    assert load_scenario(file, ue_position=(1, 2, 13)).ue_position == (1, 2, 13)


def test_positions_layer_in_experiments_studies_and_mixes(tmp_path):
    (file := tmp_path / "e.yaml").write_text("algo: ppo\nregion_min: [0, 0, 11]\nris_position.x: 3")
    flags = {"ue_position": [1, 2, 13], "ris_position": [4, 5, 10]}
    stored = resolve(read_experiment(file, flags)).scenario
    assert {key: stored[key] for key in flags} == flags
    runs = plan_study({"algo": "ppo", "scenario": "paper", "sweep": {"ue_position.x": ["3", 4]}})
    assert [run.name for run in runs] == [f"ppo_ue_position.x={x}.0_seed=0" for x in (3, 4)]
    mix = [{"ue_position.x": 3}, {"region_max": [30, 30, 14]}, "paper"]
    run = resolve({"algo": "ppo", "scenario": {"ue_position": [1, 2, 13]}, "mix": mix})
    for settings in (run, resolve({}, run)):
        corners = [each.scenario.ue_corners[1] for each in settings.members(settings.task())]
        assert corners == [(3, 2, 13), (30, 30, 14), (35, 45, 20)]
