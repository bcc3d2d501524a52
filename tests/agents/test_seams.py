"""A new env or learner takes its own modules and a line that lists it, and nothing else."""

import json
import multiprocessing
import os
import pickle
from types import SimpleNamespace

import gymnasium as gym
import pytest
import toys
from bdris_agents import envs, learners, make_baseline
from bdris_agents.commands.evaluate import main as evaluate
from bdris_agents.commands.train import main as train
from bdris_agents.evaluation.across_seeds import _point
from bdris_agents.evaluation.resolve import resolve
from bdris_agents.evaluation.steps import evaluate_jobs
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
    assert progress["steps"] == 2048 and set(progress["baselines"]) == {"slow", "late", "adaptive"}

    assert evaluate([str(run), "--episodes", "20", "--out", str(tmp_path)]) == 0
    scores = read(tmp_path / "results.json")["policies"]
    assert scores["run"]["gap_closed"] > 0.5
    assert scores["slow"]["lost_share"] == pytest.approx(1 - scores["slow"]["throughput"])
    assert scores["slow"]["reward"] < scores["late"]["reward"] <= scores["adaptive"]["reward"]
    assert " Lost " in capsys.readouterr().out and "on_share" not in scores["run"]
    assert "lost_share" in (tmp_path / "results.csv").read_text()


def test_a_fourth_envs_column_and_stateful_baseline_serve_python_and_a_study(monkeypatch):
    monkeypatch.setattr(envs, "ENVS", [*envs.ENVS, toys.RECORD])
    env = gym.make(toys.RECORD.id)
    late, rewards = make_baseline("late", env), []
    for seed in range(3):
        seen = env.reset(seed=seed)[0]
        for _ in range(200):
            seen, reward, *_ = env.step(late.predict(seen)[0])
            rewards.append(reward)
    job, found = resolve({"a": late, "b": late}, toys.RECORD.id, None, {}, episodes=3, seed=0), []
    evaluate_jobs([job], lambda *each: found.extend(each), 1, None, False)
    score = pickle.loads(pickle.dumps(found[0])).policies["late"]
    assert score.reward == pytest.approx(sum(rewards) / 600) and score.on_share is None
    assert score.lost_share == pytest.approx(rewards.count(0) / 600)
    runs = [SimpleNamespace(name=n, point={}, settings=SimpleNamespace(algo="ppo")) for n in "ab"]
    low, high = _point(runs, *found)["policies"]["ppo"]["lost_share_interval"]
    assert low < score.lost_share < high


@pytest.mark.slow
def test_another_learner_gets_validation_resuming_a_study_and_a_report(tmp_path, monkeypatch):
    monkeypatch.setitem(learners.LEARNERS, "walk", "toys:Walk")
    spawning = multiprocessing.get_context("spawn")  # and not a fork
    monkeypatch.setattr("bdris_agents.studies.local._CONTEXT", spawning)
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
