"""The keys in dBm, and group_size=all."""

import json
import pickle

import gymnasium as gym
import pytest
from bdris_agents import evaluate, train
from bdris_agents.runs.settings import read_experiment, resolve
from bdris_agents.studies.plan import plan_study
from helpers import BEAM
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import InputError, Scenario, load_scenario


@given(st.floats(-100, 100), st.floats(-200, -1))
def test_dbm_is_decibels_over_a_milliwatt(power, noise):
    scenario = Scenario(tx_power_dbm=power, noise_dbm=noise)
    assert scenario.tx_power_w == pytest.approx(1e-3 * 10 ** (power / 10))
    assert scenario.pilot_amplitude**2 == pytest.approx(10 ** ((power - noise) / 10))
    assert (scenario.tx_power_dbm, scenario.noise_dbm) == pytest.approx((power, noise), abs=1e-9)


def test_a_later_layer_replaces_the_other_spelling(tmp_path):
    (tmp_path / "s.yaml").write_text("base: low_noise\nnoise_dbm: -50\ntx_power_w: 2\n")
    assert load_scenario(tmp_path / "s.yaml").noise_dbw == -80
    changed = load_scenario(tmp_path / "s.yaml", noise_dbw=-75, tx_power_dbm="20")
    assert (changed.noise_dbw, changed.tx_power_w) == (-75, 0.1)
    assert gym.make(BEAM, noise_dbm=-60).unwrapped.scenario.noise_dbw == -90

    (tmp_path / "e.yaml").write_text("algo: ppo\nnoise_dbm: -50\nmix: [{tx_power_dbm: 20}, {}]\n")
    run = resolve(read_experiment(tmp_path / "e.yaml", {"noise_dbw": -75}))
    assert (run.scenario["noise_dbw"], run.mix) == (-75, [{"tx_power_w": 0.1}, {}])


def test_a_study_sweeps_in_dbm():
    runs = plan_study({"algo": "ppo", "sweep": {"tx_power_dbm": ["17", "30"]}})
    assert [run.point for run in runs] == [{"tx_power_dbm": 17}, {"tx_power_dbm": 30}]
    assert runs[1].settings.scenario["tx_power_w"] == 1
    with pytest.raises(InputError, match="both set and swept"):
        plan_study({"algo": "ppo", "tx_power_w": 1, "sweep": {"tx_power_dbm": [20]}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise_dbm": -40, "noise_dbw": -70}, "one setting in two units"),
        ({"tx_power_dbm": "3,5"}, "tx_power_dbm cannot be.*decimal point"),
        ({"tx_power_dbm": 1e5}, "tx_power_dbm cannot be"),
        ({"txpower_dbm": 3}, "Did you mean 'tx_power_dbm'"),
        ({"bs_position": "22,5, 30"}, "decimal comma"),
        ({"group_size": "full"}, "or all"),
    ],
)
def test_bad_spellings_are_refused(keys, message):
    for make in (Scenario, lambda **keys: load_scenario("paper", **keys)):
        with pytest.raises(InputError, match=message):
            make(**keys)


@pytest.mark.parametrize("key", ["noise_dbw", "noise_dbm"])
def test_a_noise_in_watts_is_refused(key):
    for make in (
        Scenario,
        Scenario().replace,
        lambda **keys: load_scenario({"base": "paper"} | keys),
        lambda **keys: gym.make(BEAM, **keys),
        lambda **keys: resolve({"algo": "ppo", "mix": [keys]}),
    ):
        with pytest.raises(InputError, match=f"{key}=1e-10 looks like.*watts.*noise_dbw=-100"):
            make(**{key: 1e-10})
    assert getattr(Scenario(**{key: 0}), key) == 0


def test_one_group_of_all_follows_the_size():
    scenario = Scenario(group_size=" ALL")
    for each in (scenario, pickle.loads(pickle.dumps(scenario)), Scenario(**scenario.given())):
        assert (each.group_size, each.replace(num_elements=8).group_size) == (36, 8)
    assert scenario.replace(group_size=2).replace(num_elements=8).group_size == 2
    assert Scenario(group_size=36).replace(num_elements=72).group_size == 36


@pytest.mark.filterwarnings("ignore:.*another site")
def test_a_run_stores_one_group_of_all(tmp_path):
    keys = {"steps": 16, "stages": 1, "validation_episodes": 2, "episode_blocks": 2}
    train("gradient", tmp_path, env=BEAM, num_elements=4, group_size="all", **keys)
    stored = json.loads((tmp_path / "run.json").read_text())["settings"]["scenario"]
    assert stored["group_size"] == "all"
    few = {"draws": 2, "baselines": []}
    assert evaluate({"run": tmp_path}, num_elements=8, **few).conditions["tunable_parts"] == 64
    assert not evaluate({"run": tmp_path}, group_size=4, **few).conditions["warnings"]
