"""A new env or learner takes its own modules and a line that lists it, and nothing else."""

import json
import os
import subprocess

import gymnasium as gym
import pytest
import toys
from bdris_agents import envs, learners, make_baseline
from bdris_agents.commands.evaluate import main as evaluate
from bdris_agents.commands.train import main as train
from helpers import ROOT, TINY, sets, weights


def read(path):
    return json.loads(path.read_text())


def test_a_fourth_env_trains_resumes_and_gets_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(envs, "ENVS", [*envs.ENVS, toys.RECORD])
    run = tmp_path / "run"
    assert train([*TINY["ppo"], "--env", toys.RECORD.id, "--seed", "1", "--out", str(run)]) == 0
    assert train(["--resume", "--steps", "2048", "--out", str(run)]) == 0
    progress = read(run / "progress.json")
    assert progress["best"]["reward"] > progress["validations"][0]["reward"]
    assert progress["steps"] == 2048 and set(progress["baselines"]) == {"slow", "adaptive"}

    assert evaluate([str(run), "--episodes", "20", "--out", str(tmp_path)]) == 0
    scores = read(tmp_path / "results.json")["policies"]
    assert scores["run"]["gap_closed"] > 0.5
    assert scores["slow"]["on_share"] == pytest.approx(scores["slow"]["throughput"])
    assert " ON " in capsys.readouterr().out and "worst_user" not in scores["run"]
    assert make_baseline("adaptive", gym.make(toys.RECORD.id)).bar == 3


@pytest.mark.slow
def test_another_learner_gets_validation_resuming_a_study_and_a_report(tmp_path, monkeypatch):
    monkeypatch.setitem(learners.LEARNERS, "walk", "toys:Walk")
    monkeypatch.setattr("bdris_agents.studies.local.subprocess", subprocess)  # and not a fork
    # A study's runs have processes of their own, which need the line too.
    line = "from bdris_agents.learners import LEARNERS; LEARNERS['walk'] = 'toys:Walk'"
    (tmp_path / "sitecustomize.py").write_text(line)
    paths = [
        str(tmp_path),
        str(ROOT / "tests"),
        *os.environ.get("PYTHONPATH", "").split(os.pathsep),
    ]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, paths)))

    keys = sets(n_envs=32, validate_every=512, validation_episodes=8, episode_blocks=10, stride=1)
    walk, run, study = ["--algo", "walk", *keys], tmp_path / "run", tmp_path / "study"
    assert train([*walk, "--steps", "1024", "--out", str(run)]) == 0
    assert train(["--resume", "--steps", "2048", "--out", str(run)]) == 0
    validations = read(run / "progress.json")["validations"]
    assert [point["steps"] for point in validations] == [0, 512, 1024, 1536, 2048]

    assert train([*walk, *sets(seed="[0]"), "--steps", "2048", "--out", str(study)]) == 0
    assert weights(study / "walk_seed=0") == weights(run)
    assert evaluate([str(study), "--episodes", "50", "--out", str(tmp_path)]) == 0
    scores = read(tmp_path / "results.json")["policies"]
    assert scores["walk"]["reward"] > scores["always_off"]["reward"]
