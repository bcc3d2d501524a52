import json
import multiprocessing
import signal

import faults
import pytest
from bdris_agents import load_agent
from bdris_agents._train_command import main
from helpers import TINY, sets, weights

from bdris_gym import export_channels


def train_until(moment, count, number, arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["bdris_agents._training.trainer", "torch._dynamo"])
    process = context.Process(target=faults.train_until, args=(moment, count, number, arguments))
    process.start()
    process.join(200)
    return process.exitcode


MOMENTS = [
    *(("step", count) for count in (1, 40, 70, 127)),
    *(("mid-save", count) for count in (1, 2, 3, 4, 6)),
    ("after-save", 5),
]


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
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
def test_ctrl_c_saves_the_steps_since_the_last_checkpoint(tmp_path, algo):
    assert train_until("step", 40, signal.SIGINT, [*TINY[algo], "--out", str(tmp_path)]) == 130
    saved = json.loads((tmp_path / "progress.json").read_text())["steps"]
    assert 160 <= saved <= 192
    assert main(["--resume", "--out", str(tmp_path)]) == 0
    validations = json.loads((tmp_path / "progress.json").read_text())["validations"]
    assert [point["steps"] for point in validations] == [0, 128, saved, 256, 384, 512]


def test_a_changed_channel_file_is_noticed_and_a_moved_one_is_not_needed_to_load(tmp_path, refused):
    path, out = tmp_path / "c.npz", tmp_path / "run"
    export_channels(path, episodes=5, episode_blocks=20)
    assert main([*TINY["ppo"], *sets(channels=path), "--out", str(out)]) == 0
    export_channels(path, episodes=5, episode_blocks=20, seed=9)
    assert "has changed" in refused(main, "--resume", "--out", out)
    path.unlink()
    assert load_agent(out).observation_space.shape == (9,)
