"""What the releases gave for a seed, and what they stored."""

import json
import shutil

import numpy as np
import pytest
import released
from bdris_agents import load_agent
from bdris_agents.commands.evaluate import main as evaluate
from bdris_agents.commands.train import main as train
from bdris_agents.envs import track
from helpers import FIXTURES, TINY, TRACK, sets
from stable_baselines3 import PPO, SAC


@pytest.mark.parametrize("case", released.CASES)
def test_seeded_episodes_keep_their_values(case):
    stored = np.load(FIXTURES / "episodes_v1.npz")
    for key, values in released.record(case).items():
        np.testing.assert_allclose(values, stored[f"{case}/{key}"], atol=1e-3, err_msg=key)


@pytest.mark.parametrize("case", released.CASES_V2)
def test_seeded_episodes_of_the_second_release_keep_their_values(case):
    stored = np.load(FIXTURES / "episodes_v2.npz")
    for key, values in released.record_v2(case).items():
        np.testing.assert_allclose(values, stored[f"{case}/{key}"], atol=1e-3, err_msg=key)


def test_a_study_of_format_1_is_scored_skipped_and_extended(tmp_path, capsys):
    study = shutil.copytree(FIXTURES / "study_v1", tmp_path / "study")
    assert evaluate([str(study), "--seed", "0", "--episodes", "9", "--out", str(tmp_path)]) == 0
    point = json.loads((tmp_path / "results.json").read_text())["points"][0]
    assert point["policies"]["dqn"]["reward"] == pytest.approx(1.69064, abs=1e-4)
    keys = [part.replace("buffer_size=300", "buffer_size=100") for part in TINY["dqn"]]
    for steps, said in (("256", "1 finished already"), ("384", "1 to train")):
        options = [*sets(sweep="{on_cost: [0.5]}"), "--steps", steps, "--out", str(study)]
        assert train([*keys, *options]) == 0
        assert said in capsys.readouterr().out


@pytest.mark.parametrize(("algo", "steps"), [(PPO, 640), (SAC, 80)])
def test_a_run_of_format_2_loads_and_resumes(tmp_path, algo, steps):
    name = algo.__name__.lower()
    run = shutil.copytree(FIXTURES / f"{name}_v2", tmp_path / "run")
    stored = json.loads((FIXTURES / "actions_v2.json").read_text())[name]
    for agent in (load_agent(run), algo.load(run / "best_model.zip")):
        actions, _ = agent.predict(np.float32(stored["observations"]), deterministic=True)
        np.testing.assert_allclose(actions, stored["actions"], atol=1e-4)
    assert train(["--resume", "--steps", str(steps), "--out", str(run)]) == 0
    assert json.loads((run / "progress.json").read_text())["steps"] == steps


def test_a_study_of_format_2_is_scored_and_skipped(tmp_path, capsys, monkeypatch):
    study = shutil.copytree(FIXTURES / "study_v2", tmp_path / "study")
    assert evaluate([str(study), "--episodes", "5", "--out", str(tmp_path)]) == 0
    point = json.loads((tmp_path / "results.json").read_text())["points"][0]
    assert point["policies"]["dqn"]["reward"] == pytest.approx(2.97042, abs=1e-4)
    keys = ["--env", TRACK, *sets(num_elements=4, sweep="{on_cost: [0.5]}")]
    monkeypatch.setitem(track._SHARED, "gamma", 0.5)  # as if this release had another default
    assert train([*TINY["dqn"], *keys, "--out", str(study)]) == 0
    assert "1 finished already" in capsys.readouterr().out
