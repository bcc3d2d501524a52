import shutil

import numpy as np
import pytest
from bdris_agents.commands.train import main
from bdris_agents.learners.sb3_envs import TrainingEnvs
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.settings import resolve
from helpers import FIXTURES, TINY, sets, weights

from bdris_gym import InputWarning, load_scenario

MIX = "[low_noise, {noise_dbw: -60, rician_k: 3}]"


def test_each_member_fills_its_share_of_the_envs_on_its_own_scale():
    settings = resolve({"algo": "ppo", "mix": ["low_noise", {"noise_dbw": -60}]})
    envs = TrainingEnvs(settings.members(settings.task()), 200, seed=0)
    peaks = envs.reset()[:, -2]
    assert peaks[:100].min() > peaks[100:].max()
    actions = np.random.default_rng(0).integers(7, size=(100, 200))
    rewards = np.array([envs.step(action)[1] for action in actions])
    for share in (rewards[:, :100], rewards[:, 100:]):
        assert abs(share.mean()) < 0.2 and share.std() == pytest.approx(1, abs=0.25)


def test_a_mix_is_stored_and_resumed(tmp_path, refused):
    mixed, plain = (["--out", str(tmp_path / name)] for name in ("mixed", "plain"))
    assert main([*TINY["ppo"], *sets(mix=MIX), *mixed]) == main([*TINY["ppo"], *plain]) == 0
    assert weights(mixed[1]) != weights(plain[1])
    assert main([*mixed, "--resume", "--steps", "640"]) == 0
    stored = RunFolder(tmp_path / "mixed").settings().mix
    assert stored == [{"noise_dbw": -100}, {"noise_dbw": -60, "rician_k": 3}]
    assert "it has mix" in refused(main, *mixed, "--resume", *sets(mix="[paper]"))


def members(**keys):
    settings = resolve({"algo": "ppo", **keys})
    return [dict(task.scenario) for task in settings.members(settings.task())]


@pytest.mark.parametrize("base", ["paper", "low_noise", "scattered"])
def test_a_named_member_is_that_scenario_with_the_keys_set_beside_the_mix(base):
    names = ["near_surface", "paper", "slow"]
    found = members(scenario=base, on_cost=0.2, mix=[*names, {"step_m": 1}])
    expected = [load_scenario(name, on_cost=0.2) for name in names]
    assert found == [*map(dict, expected), dict(load_scenario(base, on_cost=0.2, step_m=1))]


def test_a_named_member_says_what_it_must_take_from_the_run():
    with pytest.warns(InputWarning, match="takes switch_cost"):
        found = members(scenario="imperfect", mix=["paper"])
    assert found == [dict(load_scenario("paper", switch_cost=0.3))]


def test_a_stored_run_goes_on_with_the_members_that_it_had(tmp_path, capsys):
    run = shutil.copytree(FIXTURES / "ppo_v2", tmp_path / "run")
    again = [*TINY["ppo"], "--scenario", "paper", *sets(mix="[near_surface, low_noise]")]
    assert main([*again, "--steps", "640", "--resume", "--out", str(run)]) == 0
    assert RunFolder(run).settings().mix == [{}, {"noise_dbw": -100}]
    assert "keeps the members" in capsys.readouterr().err


def test_a_new_seed_of_a_stored_study_gets_its_siblings_members(tmp_path, monkeypatch):
    monkeypatch.setattr("bdris_agents.studies.dispatch.train_locally", lambda *_: [])
    shutil.copytree(FIXTURES / "ppo_v2", tmp_path / "ppo_seed=0")
    keys = sets(mix="[near_surface, low_noise]", seed="[0, 1]")
    for _ in range(2):
        assert main([*TINY["ppo"], "--scenario", "paper", *keys, "--out", str(tmp_path)]) == 0
        assert RunFolder(tmp_path / "ppo_seed=1").settings().mix == [{}, {"noise_dbw": -100}]


@pytest.mark.parametrize(
    ("mix", "message"),
    [
        ("paper", "Give mix as a list"),
        ("[paper, {noise: 3}]", "Member 2 of the mix: Unknown key 'noise'"),
        ("[{num_antennas: 4}]", "share one num_antennas"),
        ("[imperfect]", "share one switch_cost"),
        ("[ray_traced]", "share one channels"),
        ("[slow, slow, slow, slow, slow]", "Raise n_envs"),
    ],
)
def test_a_mix_that_one_network_cannot_play_is_refused(mix, message, tmp_path, refused):
    assert message in refused(main, *TINY["ppo"], *sets(mix=mix), "--out", tmp_path)
