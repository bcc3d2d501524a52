import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from bdris_agents import load_agent, train
from bdris_agents.commands.train import main
from bdris_agents.runs import trainer
from bdris_agents.runs.folder import RunFolder
from faults import train_until
from helpers import TINY, TRACK, sampled, sets, weights

from bdris_gym import InputWarning, export_channels

MOMENTS = [
    *(("step", count) for count in (1, 40, 70, 127)),
    *(("mid-save", count) for count in (1, 2, 3, 4, 6)),
    ("after-save", 5),
]


@pytest.mark.xdist_group("forks")  # so that only one process starts the fork server
@pytest.mark.parametrize("algo", sampled(2, ["dqn", "ppo"]))
@pytest.mark.parametrize(("moment", "count"), MOMENTS)
def test_a_killed_run_resumes_to_the_same_weights(runs, tmp_path, algo, moment, count):
    arguments = [*TINY[algo], "--out", str(tmp_path)]
    assert train_until(moment, count, signal.SIGKILL, arguments) == -signal.SIGKILL
    if moment != "mid-save" or count > 3:  # the first best model is the third file written
        assert load_agent(tmp_path).action_space.n == 7
    assert main([*arguments, "--resume"]) == 0
    assert weights(tmp_path) == weights(runs / algo)
    assert not list(tmp_path.glob(".*.partial"))


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.slow
def test_ctrl_c_saves_and_resumes_to_the_weights_of_an_unbroken_run(tmp_path, algo):
    arguments = [*TINY[algo], "--env", TRACK, *sets(num_elements=4), "--out"]
    broken, whole = tmp_path / "broken", tmp_path / "whole"
    assert train_until("step", 45, signal.SIGINT, [*arguments, str(broken)]) == 130
    assert 180 <= json.loads((broken / "progress.json").read_text())["steps"] <= 192
    assert main(["--resume", "--out", str(broken)]) == main([*arguments, str(whole)]) == 0
    assert weights(broken) == weights(whole)
    assert (broken / "progress.json").read_text() == (whole / "progress.json").read_text()


def test_ctrl_c_while_the_baselines_are_tuned_stops_the_program(runs, tmp_path, monkeypatch):
    tune = trainer._Trainer._baselines

    def interrupted(self):
        os.kill(os.getpid(), signal.SIGINT)
        return tune(self)

    monkeypatch.setattr(trainer._Trainer, "_baselines", interrupted)
    assert main([*TINY["ppo"], "--out", str(tmp_path)]) == 130
    assert (tmp_path / "progress.json").read_text() == (runs / "ppo/progress.json").read_text()


def test_trainings_in_two_threads_are_warned_of(tmp_path, recwarn, monkeypatch):
    begun, release = threading.Event(), threading.Event()

    def waiting(_):
        if not begun.is_set():
            begun.set()
            release.wait(200)
        return {}

    monkeypatch.setattr(trainer._Trainer, "_baselines", waiting)

    def run(name):
        small = {"n_envs": 2, "n_steps": 8, "batch_size": 16, "validation_episodes": 2}
        train("ppo", tmp_path / name, steps=16, episode_blocks=20, show_progress=False, **small)

    with ThreadPoolExecutor() as pool:
        first = pool.submit(run, "first")
        try:
            assert begun.wait(200)
            with pytest.warns(InputWarning, match="Another thread"):
                run("second")
        finally:
            release.set()
        first.result()
    run("alone")
    assert not [each for each in recwarn if "Another thread" in str(each.message)]


def test_a_channel_file_is_known_by_its_digest(tmp_path, refused):
    path, moved, out = tmp_path / "c.npz", tmp_path / "moved.npz", tmp_path / "run"
    export_channels(path, episodes=5, episode_blocks=20)
    assert main([*TINY["ppo"], *sets(channels=path), "--out", str(out)]) == 0
    manifest = (out / "run.json").read_text()
    path.rename(moved)
    assert load_agent(out).observation_space.shape == (9,)
    export_channels(path, episodes=5, episode_blocks=20, seed=9)
    resume = ["--resume", "--steps", "640", "--out", str(out)]
    assert "has changed" in refused(main, *resume)
    assert (out / "run.json").read_text() == manifest
    assert main([*resume, *sets(channels=moved)]) == 0
    assert RunFolder(out).settings().scenario["channels"] == str(moved)
    assert "differs from" in refused(main, *resume, *sets(channels=path))


def test_a_write_waits_for_a_file_that_is_briefly_held(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError()]

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", busy)
    export_channels(tmp_path / "c.npz", episodes=1)
    assert not refusals and [path.name for path in tmp_path.iterdir()] == ["c.npz"]
